"""A stateless worker that makes plans.

`service` takes sites from the shared queue, and runs `cobatt.planning.mpc` on their newest state.
"""
