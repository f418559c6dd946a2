"""Time-of-use tariffs."""
