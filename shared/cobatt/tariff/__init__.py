"""Time-of-use tariffs.

`model` prices an instant, and `billing` prices a meter's flow. A tariff is one of the `builtin` ones, or
comes from a `file`, in cobatt's own form or as a record of the Utility Rate Database (`urdb`).
"""
