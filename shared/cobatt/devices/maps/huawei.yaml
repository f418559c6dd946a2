# Huawei SUN2000 with a LUNA battery: TCP port 502, unit 1 or 0. It takes one client at a time.
name: huawei
manufacturer: Huawei
model: SUN2000 with LUNA
poll_s: 5
response_s: 5
timeout_s: 5
connect_wait_s: 1.5
battery:
  soc_pct: {address: 37760, scale: 0.1}
  power_w: {address: 37765, type: int32, missing: 0x7FFFFFFF}
  capacity_wh: {address: 37758, type: uint32}
  max_charge_w: {address: 37046, type: uint32}
  max_discharge_w: {address: 37048, type: uint32}
  charge_limits_w:
    - {address: 47075, type: uint32}
  discharge_limits_w:
    - {address: 47077, type: uint32}
  off_grid:
    - {address: 32089, equals: 0x0203}  # running off the grid
    - {address: 32089, equals: 0x0A00}  # charging off the grid
  on_grid:
    - {address: 32089, equals: 0x0200}
    - {address: 32089, equals: 0x0201}  # with its power limited
    - {address: 32089, equals: 0x0202}  # derating itself
  hybrid: true
  control:
    timer_s: 900
    keep_alive_s: 600
    single_writes: true
    setup:
      - {address: 47087, value: 1, grid_charging: true}
      - {address: 47246, value: 0}  # a command ends by time
    charge:
      - {address: 47247, type: uint32, value: charge_w}
      - {address: 47083, scale: 60, value: timer_s}
      - {address: 47100, value: 1, read_back: false}
    discharge:
      - {address: 47249, type: uint32, value: discharge_w}
      - {address: 47083, scale: 60, value: timer_s}
      - {address: 47100, value: 2, read_back: false}
    release:
      - {address: 47100, value: 0, read_back: false}
      - {address: 47246, value: found}
      - {address: 47247, type: uint32, value: found}
      - {address: 47249, type: uint32, value: found}
      - {address: 47083, value: found}
      - {address: 47087, value: found}
meter:
  power_w: {address: 37113, type: int32, scale: -1, missing: 0x7FFFFFFF}
  voltage_v: {address: 37101, type: int32, scale: 0.1, missing: 0x7FFFFFFF}
