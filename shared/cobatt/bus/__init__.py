"""Streams, stored state and leases: the only code that knows Redis.

A service holds one `client.Bus`, which gathers the rest. `connection` talks to the server and `keys` names
every key. A service that holds one of the `leases` on a site reads and writes that site's streams through
`ports`. What must last, and so what `backup` copies, is in `setups`, `undo`, `tokens`, `archive`,
`limit_log`, `statements`, `journal`, `memos` and `clock`, and in the books, which the virtualizer's port
writes. `latest`, `jobs`, `presence` and `invitations` tell how things stand now. What travels on the bus is
defined in `cobatt.messages`, and `frames` reads the commonest of those quickly.
"""
