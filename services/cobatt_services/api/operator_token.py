"""The first operator's token. Importing this loads no web framework."""

from cobatt.bus.client import Bus
from cobatt_services.api.issuing import issue_token


async def ensure_operator_token(bus: Bus) -> str | None:
    """If no operator's token is stored, make one and return its secret, to be shown once."""
    if any(token.role == "operator" for token in await bus.tokens.all()):
        return None
    return (await issue_token(bus, "start-up", "operator"))[1]
