# SolarEdge hybrid inverters: TCP port 1502, unit 1. The storage registers hold the low word first.
name: solaredge
manufacturer: {address: 40004}
model: {address: 40020}
timeout_s: 3
response_s: 5
max_gap: 32
battery:
  soc_pct: {address: 57732, type: float32, word_order: low_first}
  power_w: {address: 57716, type: float32, word_order: low_first}
  capacity_wh: {address: 57666, type: float32, word_order: low_first}
  max_charge_w: {address: 57668, type: float32, word_order: low_first}
  max_discharge_w: {address: 57670, type: float32, word_order: low_first}
  more_packs:
    - soc_pct: {address: 57988, type: float32, word_order: low_first}
      power_w: {address: 57972, type: float32, word_order: low_first}
      capacity_wh: {address: 57922, type: float32, word_order: low_first}
      max_charge_w: {address: 57924, type: float32, word_order: low_first}
      max_discharge_w: {address: 57926, type: float32, word_order: low_first}
    - soc_pct: {address: 58500, type: float32, word_order: low_first}
      power_w: {address: 58484, type: float32, word_order: low_first}
      capacity_wh: {address: 58434, type: float32, word_order: low_first}
      max_charge_w: {address: 58436, type: float32, word_order: low_first}
      max_discharge_w: {address: 58438, type: float32, word_order: low_first}
  # Until someone lowers them, these two are the inverter's rating, whatever the packs can do.
  charge_limits_w:
    - {address: 57358, type: float32, word_order: low_first}
  discharge_limits_w:
    - {address: 57360, type: float32, word_order: low_first}
  # The register is undocumented, and seems to be the backup interface's, so its 0 proves nothing.
  off_grid:
    - {address: 40113, equals: 1}
  on_grid: []
  hybrid: true
  control:
    timer_s: 1800
    keep_alive_s: 1200
    setup:
      - {address: 57354, value: 7}  # self-use once the timer ends
      - {address: 57349, value: 1, grid_charging: true}
      - {address: 57348, value: 4}  # remote control
    charge:
      - {address: 57358, type: float32, word_order: low_first, value: charge_w}
      - {address: 57355, type: uint32, word_order: low_first, value: timer_s}
      - {address: 57357, value: 3}
    discharge:
      - {address: 57360, type: float32, word_order: low_first, value: discharge_w}
      - {address: 57355, type: uint32, word_order: low_first, value: timer_s}
      - {address: 57357, value: 4}
    idle:
      - {address: 57355, type: uint32, word_order: low_first, value: timer_s}
      - {address: 57357, value: 0}
    release:
      - {address: 57357, value: found, fallback: 7}
      - {address: 57358, type: float32, word_order: low_first, value: found, fallback: max_charge_w}
      - {address: 57360, type: float32, word_order: low_first, value: found, fallback: max_discharge_w}
      - {address: 57355, type: uint32, word_order: low_first, value: found}
      - {address: 57354, value: found}
      - {address: 57349, value: found}
      - {address: 57348, value: found, fallback: 1}
meter:
  power_w: {address: 40206, type: int16, scale: -1, scale_factor: 40210}
  import_wh: {address: 40234, type: acc32, scale_factor: 40242}
  export_wh: {address: 40226, type: acc32, scale_factor: 40242}
  voltage_v: {address: 40195, type: int16, scale_factor: 40203}
  # There may be three meters, 174 registers apart. A Synergy inverter moves them all by 50 or 70.
  choose:
    label: {address: 40155, length: 8}
    shifts: [0, 174, 348, 50, 224, 398, 70, 244, 418]
    grid: [Export+Import]
    solar: [Production, Ext. Production]
    other: [Consumption, Import, Export]
