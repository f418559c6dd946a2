# A SunSpec device describes itself, so it has no map. These are the makers' departures from the standard.
# Every entry that matches a device's labels applies.

# github.com/david2069/franklinwh-modbus, docs/. On V10 the timer counts down and reverts nothing. On V12 the
# reversion value applies during the countdown. V12 also mirrors its models at 40000, and answers a write
# there under another address. The switch of its output limit acknowledges a write and stays off.
- manufacturer: FranklinWH
  quirks:
    base: 0
    response_s: 10
    timers_work: false
    ac_is_grid: true
    dc_total_is_battery: true
    curtails: false

# github.com/callifo/fronius_modbus, issue 58.
- manufacturer: Fronius
  quirks: {toggle_enable: true}

# github.com/evcc-io/evcc, issue 19078. Fronius's own map gives it no timer in model 124.
- manufacturer: Fronius
  model: Symo Hybrid
  quirks: {battery_input: String 2, storage_timer_works: false}

# github.com/tjko/sunspec-monitor, issue 4.
- manufacturer: SolarEdge
  quirks: {grid_meter: Export+Import}

# github.com/victronenergy/dbus-fronius. A real Sunny Boy 3.6 reads 0 %, switched on, at its full output.
- manufacturer: SMA
  quirks: {enable_by_hand: true, limit_reads_zero: true}
