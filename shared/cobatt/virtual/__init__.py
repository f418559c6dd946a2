"""The virtual battery and the per-tick controller. Pure code: time is an argument.

`controller` is the entry, and each tick has two halves.

- Observe. Each `home` takes its readings: a `physical_battery` estimates its energy, the `home_battery`
  books it to owner and pool by the rules in `partition`, and `net_load` finds the load without it.
  `feeder` does the same for the transformer, and `recorder` adds it all to the half hour's record.
- Decide. Each part has an `offer` of what it can do, and asks for a power by the rule in `follow`.
  The `guard` shares the requests out and holds the transformer's limit, slowing cars if it must.

`status` and `alarms` report the outcome, and `replan` says when a new plan is due.
"""
