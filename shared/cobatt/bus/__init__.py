"""Streams, stored state and leases: the only code that knows Redis.

A service holds one `client.Bus`, which gathers the rest. `connection` talks to the server and `keys`
names every key. A service that holds one of the `leases` on a site reads and writes that site's
streams through `ports`. `setups`, `tokens`, `archive`, `journal` and `memos` are the data that must
last, which `backup` copies. What travels on the bus is defined in `cobatt.messages`.
"""
