"""Publishes a forecast, and queues a plan, whenever the virtualizer asks."""
