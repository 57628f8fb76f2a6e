"""What callers ask, with named results."""
