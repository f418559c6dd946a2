# Eastron SDM120 single-phase meter: RTU, 2400 baud from the factory.
name: sdm120
manufacturer: Eastron
model: SDM120
max_gap: 0
meter:
  power_w: {table: input, address: 12, type: float32}
  voltage_v: {table: input, address: 0, type: float32}
  import_wh: {table: input, address: 72, type: float32, scale: 1000}
  export_wh: {table: input, address: 74, type: float32, scale: 1000}
