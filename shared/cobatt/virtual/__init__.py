"""The virtual battery and the per-tick controller. Pure code: time is an argument."""
