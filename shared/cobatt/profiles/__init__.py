"""Load, solar and EV profiles."""
