"""What every service process needs.

`process` is the main loop, with its `settings` and `logs`. `sites` shares the sites between processes by
lease, and `listening` opens a port or says why it cannot.
"""
