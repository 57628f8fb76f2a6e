"""The network, its validation, and its layout as arrays."""
