"""Issuing and revoking tokens, each with its entry in the audit record."""

import secrets
import string

from cobatt.bus.client import Bus
from cobatt.bus.tokens import Role, Token
from cobatt.messages.journal import Change


async def issue_token(
    bus: Bus, actor: str, role: Role, site: str | None = None, home: str | None = None
) -> tuple[Token, str]:
    """Store a new token and return it with its secret, which cannot be read back."""
    token = Token(id=secrets.token_hex(6), role=role, site=site, home=home, created=bus.clock.now())
    if role == "charger":
        # OCPP 1.6 allows a password of at most 20 bytes, and 2.0.1 few signs.
        secret = "".join(secrets.choice(string.ascii_letters + string.digits) for _ in range(20))
    else:
        # The prefix lets a secret scanner know one, and keeps a shell from taking one for a flag.
        secret = "cobatt_" + secrets.token_urlsafe(32)
    await bus.tokens.add(secret, token, _audit_entry(bus, actor, "token_issued", token))
    return token, secret


async def revoke_token(bus: Bus, actor: str, token: Token) -> None:
    await bus.tokens.revoke(token.id, _audit_entry(bus, actor, "token_revoked", token))


async def revoke_homeless(bus: Bus, actor: str, site: str | None = None) -> None:
    """Revoke the tokens whose home is gone, so that none opens a later home of the same id."""
    for token in await bus.tokens.all():
        if token.role != "operator" and site in (None, token.site) and not await has_home(bus, token):
            await revoke_token(bus, actor, token)


async def has_home(bus: Bus, token: Token) -> bool:
    setup = await bus.setups.get(token.site or "")
    return bool(setup and setup.site.home(token.home or ""))


def _audit_entry(bus: Bus, actor: str, action: str, token: Token) -> Change:
    return Change(
        time=bus.clock.now(),
        actor=actor,
        action=action,
        site=token.site,
        home=token.home,
        detail={"id": token.id, "role": token.role},
    )
