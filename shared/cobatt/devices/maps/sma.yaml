# SMA Sunny Boy Storage: TCP port 502, unit 3. SMA asks for 10 s between transfers.
# Whether its fallback covers these commands is not known, so no timer is claimed.
name: sma
manufacturer: SMA
model: Sunny Boy Storage
poll_s: 10
response_s: 10
timeout_s: 3
max_gap: 0
battery:
  soc_pct: {address: 30845, type: uint32}
  power_w: {address: 30775, type: int32, scale: -1, missing_is_zero: true}
  max_charge_w: {address: 40189, type: uint32}
  max_discharge_w: {address: 40191, type: uint32}
  control:
    unlimited_w: 6000  # the largest of the family
    flash: false
    keep_alive_s: 30
    # The mode, the least and most charge, the least and most discharge, and the grid target go together.
    charge:
      - {address: 40236, type: uint32, value: 2289, read_back: false}
      - {address: 40793, type: uint32, value: charge_w, read_back: false}
      - {address: 40795, type: uint32, value: charge_w, read_back: false}
      - {address: 40797, type: uint32, value: 0, read_back: false}
      - {address: 40799, type: uint32, value: 0, read_back: false}
      - {address: 40801, type: int32, value: 0, read_back: false}
    discharge:
      - {address: 40236, type: uint32, value: 2290, read_back: false}
      - {address: 40793, type: uint32, value: 0, read_back: false}
      - {address: 40795, type: uint32, value: 0, read_back: false}
      - {address: 40797, type: uint32, value: discharge_w, read_back: false}
      - {address: 40799, type: uint32, value: discharge_w, read_back: false}
      - {address: 40801, type: int32, value: 0, read_back: false}
    release:
      - {address: 40236, type: uint32, value: 2424, read_back: false}
      - {address: 40793, type: uint32, value: 0, read_back: false}
      - {address: 40795, type: uint32, value: max_charge_w, read_back: false}
      - {address: 40797, type: uint32, value: 0, read_back: false}
      - {address: 40799, type: uint32, value: max_discharge_w, read_back: false}
      - {address: 40801, type: int32, value: 0, read_back: false}
meter:
  power_w:
    address: 30865
    type: int32
    plus:
      - {address: 30867, type: int32, scale: -1}
  voltage_v: {address: 31253, type: uint32, scale: 0.01}
