# Victron GX: TCP port 502, unit 100.
# Read-only: its setpoint governs the grid meter or the AC input, never the battery itself.
name: victron
manufacturer: Victron Energy
model: GX
max_gap: 0
battery:
  soc_pct: {address: 843}
  power_w: {address: 842, type: int16}
meter:
  power_w:
    address: 820
    type: int16
    plus:
      - {address: 821, type: int16}
      - {address: 822, type: int16}
