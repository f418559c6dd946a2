# One of each fault, for `cobatt demo --faults deploy/faults.yaml`. Times are site seconds from the start:
# at the demo's usual speed of 60, at_s 600 is ten seconds in.
faults:
  - {kind: silence, home: h01, device: battery, at_s: 600, for_s: 900}
  - {kind: delay, home: h02, at_s: 1200, for_s: 600, delay_s: 0.5}
  - {kind: garbage, home: h03, device: battery, point: 713.SoC, at_s: 1800, for_s: 600}
  - {kind: ignored_writes, home: h04, at_s: 2400, for_s: 1200}
  - {kind: reset, home: h02, at_s: 3000, for_s: 60}
  - {kind: flipped_sign, home: h03, device: battery, at_s: 3600, for_s: 3600}
  - {kind: taper, above_soc: 0.95}
  - {kind: blackout, home: h04, at_s: 4200, for_s: 1200}
  - {kind: load_step, home: h03, load_kw: 9, at_s: 4800, for_s: 900}
