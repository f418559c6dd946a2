# Eastron SDM630 three-phase meter: RTU, 9600 baud from the factory.
name: sdm630
manufacturer: Eastron
model: SDM630
max_registers: 60
max_gap: 20
meter:
  power_w: {table: input, address: 52, type: float32}
  voltage_v: {table: input, address: 0, type: float32}
  import_wh: {table: input, address: 72, type: float32, scale: 1000}
  export_wh: {table: input, address: 74, type: float32, scale: 1000}
