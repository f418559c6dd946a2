# Sungrow SH hybrids: TCP port 502 or RTU at 9600 baud, unit 1. Sungrow's own documents count from 1.
# It is commanded in external mode, the only one with a timeout. The heartbeat counts down in that mode, so
# it is not read back under a command.
name: sungrow
manufacturer: Sungrow
model: SH
timeout_s: 3
response_s: 5
battery:
  soc_pct: {table: input, address: 13022, scale: 0.1}
  power_w: {table: input, address: 5213, type: int32, word_order: low_first, scale: -1, missing: 0x7FFFFFFF}
  off_grid:
    - {table: input, address: 12999, equals: 0x1000}  # running off the grid
    - {table: input, address: 12999, equals: 0x0041}  # charging off the grid
    - {table: input, address: 12999, equals: 0x0014}  # running a microgrid
  # Whether a state of "forced" or "external" gives way to those is not known, so neither proves the grid.
  on_grid: []
  hybrid: true
  control:
    timer_s: 60
    single_writes: true
    setup:
      - {address: 13079, value: timer_s, read_back: false}
      - {address: 13049, value: 3}
    charge:
      - {address: 13051, value: charge_w}
      - {address: 13050, value: 0xAA}
    discharge:
      - {address: 13051, value: discharge_w}
      - {address: 13050, value: 0xBB}
    idle:
      - {address: 13050, value: 0xCC}
    keep_alive:
      - {address: 13079, value: timer_s, read_back: false}
    release:
      - {address: 13050, value: 0xCC}
      - {address: 13049, value: found, fallback: 0}
      - {address: 13051, value: found}
      - {address: 13050, value: found}
      - {address: 13079, value: found}
meter:
  power_w: {table: input, address: 13009, type: int32, word_order: low_first, scale: -1, missing: 0x7FFFFFFF}
