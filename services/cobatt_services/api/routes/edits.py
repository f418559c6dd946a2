"""Around an edit of a site: seeing it first, taking it back, and a household moving out."""

from contextlib import nullcontext
from datetime import datetime
from typing import Annotated

from fastapi import Body, Header, Response

from cobatt.bus.undo import PastEdit
from cobatt.reading.fields import Written
from cobatt.reading.text import quote
from cobatt.site.edits import Differences, accounts, differences, move_out, undo
from cobatt.site.model import Name
from cobatt.site.setup import SiteSetup, home_of
from cobatt.units import HOUR_S, utc
from cobatt_services.api.access import operator_router
from cobatt_services.api.calls import AnyCall, AtHome, Call, EditedSitePath, existing_site
from cobatt_services.api.deleting import wound_up
from cobatt_services.api.issuing import revoke_homeless, revoke_token
from cobatt_services.api.problems import Refusal
from cobatt_services.api.quotas import MAX_DOCUMENT_BYTES
from cobatt_services.api.routes.sites import SiteBody, check_id, matches
from cobatt_services.api.shapes import Answer, show

router = operator_router("Sites", body_bytes=MAX_DOCUMENT_BYTES)

IfNewest = Annotated[
    str | None,
    Header(description="The ETag of a GET here: 412 if that edit is not the newest. It makes a retry safe."),
]
_ETAG = {
    "ETag": {"description": "This edit, to send as `If-Match` with the POST.", "schema": {"type": "string"}}
}


class Undo(Answer):
    """An edit of a site, and what taking it back changes."""

    time: datetime
    """When the edit was made, on the site's clock."""
    actor: str
    """Who made the edit: a token's id, `COBATT_OPERATOR_TOKEN` or `site file`."""
    action: str
    """What the edit was: `site_set`, `site_deleted` or `moved_out`."""
    changes: list[str]
    """What taking it back changes."""


class Newcomer(Written):
    """The household that moves in."""

    name: Name | None = None
    """The home's name from now on. Without it the name is cleared."""


@router.post("/v1/sites/{site}/preview")
async def preview_site(call: AnyCall, site: EditedSitePath, body: SiteBody) -> Differences:
    """A dry run: what a PUT of this body would change, or why it would be refused. Changes nothing."""
    check_id(site, body)
    return await call.bus.setups.preview(await call.bus.setups.get(site), body)


@router.get("/v1/sites/{site}/undo", responses={200: {"headers": _ETAG}})
async def preview_undo(call: AnyCall, site: EditedSitePath, response: Response) -> Undo:
    """What a POST here would take back. 409 if there is nothing, as when a site has only been created."""
    past = await _last_edit(call, site)
    response.headers["ETag"] = _etag(past)
    return _undo(await call.bus.setups.get(site), past)


@router.post("/v1/sites/{site}/undo")
async def undo_edit(call: AnyCall, site: EditedSitePath, if_match: IfNewest = None) -> Undo:
    """Take back the newest site file, PUT, move-out or deletion of the last 30 days; then the one before.

    Households get back their settings, books and uploads. Revoked tokens stay revoked.
    """
    past, setup = await _last_edit(call, site), await call.bus.setups.get(site)
    if if_match is not None and not matches(if_match, _etag(past)):
        raise Refusal(
            412,
            "If-Match does not name the newest edit: it was undone already, or another was made since. "
            "Nothing was changed. A GET here shows the newest edit, and gives its ETag.",
        )
    answer, replaced = _undo(setup, past), _replaced(setup, past.before)

    def edit(setup: SiteSetup | None) -> SiteSetup | None:
        return undo(setup, past.before, call.now) if past.before else None

    if past.before:
        await call.bus.setups.preview(setup, past.before.site)
    await revoke_homeless(call.bus, call.token, site)
    await _revoke_owners(call, site, replaced)
    change = call.change("edit_undone", site, None, {"undone": past.action})
    async with wound_up(call, setup) if setup and not past.before else nullcontext():
        await call.bus.setups.change(site, edit, change, undoing=past)
    await revoke_homeless(call.bus, call.token, site)
    return answer


@router.post("/v1/sites/{site}/homes/{home}/move-out", status_code=204)
async def move_household_out(
    call: AtHome, body: Annotated[Newcomer | None, Body(examples=[{"name": "Flat 2"}])] = None
) -> None:
    """The household gets its final line and loses its tokens and invitations. The next starts afresh.

    409 within an hour of the home's last move-out, so that a repeated call does not end the newcomer's stay.
    """
    last = call.setup.households.get(call.home.id)
    if last and last.by_move_out and abs(call.now - last.since) < HOUR_S:
        raise Refusal(
            409,
            f"The household of {quote(call.home.id)} was already moved out at {show(last.since)}. "
            "Nothing was changed. To move the next one out too, wait an hour from then.",
        )
    # First, so that no crash can leave a token that opens the newcomer's home.
    await _revoke_owners(call, call.site_id, {call.home.id})
    name = body.name if body else None
    await call.store(
        lambda setup: move_out(setup, call.home.id, name, call.now), "moved_out", {}, call.home.id
    )
    await revoke_homeless(call.bus, call.token, call.site_id)


async def _last_edit(call: Call, site: str) -> PastEdit:
    past = await call.bus.setups.undo_log.last(site, call.now)
    if past is None:
        existing_site(await call.bus.setups.get(site), site)
        raise Refusal(409, f"The site {quote(site)} has no edit from the last 30 days to undo.")
    return past


def _etag(past: PastEdit) -> str:
    """The site's own ETag would not do: a move-out can leave it as it was, and a deleted site has none."""
    return f'"{past.number}-{past.time}"'


def _undo(setup: SiteSetup | None, past: PastEdit) -> Undo:
    changes = ["the site is deleted"]
    if past.before and setup:
        found = differences(setup.site, past.before.site, returning=True)
        replaced = sorted(_replaced(setup, past.before))
        changes = [*(f"home {home} goes back to its last household" for home in replaced), *found.changes]
    elif past.before:
        changes = ["the site comes back, with its settings and books"]
    return Undo(time=utc(past.time), actor=past.actor, action=past.action, changes=changes)


def _replaced(setup: SiteSetup | None, before: SiteSetup | None) -> set[str]:
    """The homes that stay, but with another household."""
    now, then = accounts(setup), accounts(before)
    return set(map(home_of, now - then)) & set(map(home_of, then))


async def _revoke_owners(call: Call, site: str, homes: set[str]) -> None:
    for token in await call.bus.tokens.all() if homes else ():
        if (token.role, token.site) == ("owner", site) and token.home in homes:
            await revoke_token(call.bus, call.token, token)
