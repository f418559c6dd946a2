"""Devices as data, with no connection to any.

A site file names a `device` by its `address` and its profile. A profile is a `registermap`, made of
`registers`; the `builtin` ones are the YAML files in `maps/`. A SunSpec device has no map, but may have
`quirks`. An EV `charger` has no address, since it dials in. The gateway does the talking.
"""
