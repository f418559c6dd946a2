"""Simulated homes whose batteries and meters are real SunSpec devices on Modbus TCP, with chargers on OCPP.

A `street` joins the `physics` of its homes to their `modbus` devices and `ocpp` chargers, and plays `faults`
on them. For a demo, `service` runs a `scenario` built from its `options`, on its own `clock`, and keeps a
`snapshot` through restarts. `standin` instead puts devices at the addresses that a site file names,
and `installer` adds its chargers.
"""
