"""Offline studies: a street's data replayed under each scheme and control."""
