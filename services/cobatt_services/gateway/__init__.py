"""Reads meters and batteries over Modbus, writes setpoints, and releases devices when those expire.

From the wire up: `modbus` carries requests, `drivers` turns registers into kW and kWh, and `equipment`
polls and commands each device. `site` gathers one site's equipment into a frame, and `service` exchanges
frames with the bus each tick. `lab` uses the same layers, with no bus, for `probe` and `steptest`.
`ocpp` is the server that EV chargers dial; `service` adds its readings to the same frames.
"""
