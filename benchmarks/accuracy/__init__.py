"""How far the estimates are from simulation and from exact answers."""
