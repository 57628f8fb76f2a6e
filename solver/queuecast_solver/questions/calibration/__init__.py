"""Service times from measurements."""
