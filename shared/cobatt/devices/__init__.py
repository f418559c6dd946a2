"""Devices as data: addresses and register maps."""
