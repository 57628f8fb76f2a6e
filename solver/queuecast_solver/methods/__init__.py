"""The ways to solve a layout, and the choice between them."""
