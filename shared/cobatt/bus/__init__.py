"""Messages, streams, stored state and leases: the only code that knows Redis."""
