"""Sites, in the site file's shape."""

import hashlib
import json
from typing import Annotated, Literal

from fastapi import Body, Header, Response

from cobatt.reading.text import quote
from cobatt.site.edits import differences, replace_site
from cobatt.site.model import Billing, Home, Scheme, Site
from cobatt.site.setup import SiteSetup
from cobatt_services.api.access import operator_router, owner_router
from cobatt_services.api.calls import (
    SPARE_SITE,
    AnyCall,
    AtSite,
    Call,
    EditedSitePath,
    SiteCall,
    existing_site,
)
from cobatt_services.api.deleting import wound_up
from cobatt_services.api.issuing import revoke_homeless
from cobatt_services.api.live import Live
from cobatt_services.api.problems import Refusal, invalid_field
from cobatt_services.api.quotas import MAX_DOCUMENT_BYTES, MAX_LISTED
from cobatt_services.api.routes.status import Status, status_of
from cobatt_services.api.shapes import Answer, Count, Offset

reads = owner_router("Sites")
changes = operator_router("Sites", body_bytes=MAX_DOCUMENT_BYTES)

Urgency = Literal["critical", "warning", "ok"]
IfMatch = Annotated[
    str | None, Header(description="An ETag from an earlier answer: 412 if the site has changed since.")
]

_EXAMPLE = {
    "id": SPARE_SITE,
    "timezone": "America/Los_Angeles",
    "tariff": "pge-ev2a",
    "transformer": {"rating_kva": 25},
    "homes": [{"id": "h01", "reserve_kwh": 2.7, "batteries": [{"capacity_kwh": 13.5}]}],
}
SiteBody = Annotated[Site, Body(examples=[_EXAMPLE])]
_TEXT = {"schema": {"type": "string"}}
_ETAG = {"ETag": {"description": "This version of the site, to send as `If-Match` with an edit.", **_TEXT}}
_CHANGES = {"Cobatt-Changes": {"description": "What changed, as a JSON list of lines for people.", **_TEXT}}
_LONGEST_HEADER = 2000
_RANK = {"critical": 0, "warning": 1, "ok": 2}
_RATED_HOT_SPOT_C = 110.0
"""Above this, insulation ages faster than it was designed to."""
_NOISE = 0.02
"""Of the rating: a flow this little past its limit is not called an overload."""


class SiteSummary(Answer):
    """A site's main settings, and how it is doing now."""

    id: str
    """The site's id, which is `{site}` in paths."""
    name: str | None
    """What pages call the site. Null if it has no name."""
    timezone: str
    """The IANA name of the zone that its tariff, days and months follow."""
    scheme: Scheme
    """How its batteries are divided between the owners and the pool: see `scheme` in Site."""
    billing: Billing
    """`per_meter`: each home pays the utility for its own meter. `community`: the site pays one bill."""
    urgency: Urgency
    """`critical`: control has stopped, no meter answers, the flow is past its limit or the hot spot is
    above 110 C. `warning`: any other alarm."""
    status: Status
    """What the site's `status` route answers."""


class SiteList(Answer):
    """The sites that the token reaches."""

    sites: list[SiteSummary]
    """The most urgent first, then the hottest."""
    total: int
    """How many there are, before `limit` and `offset`."""


@reads.get("/v1/sites")
async def list_sites(call: AnyCall, limit: Count = MAX_LISTED, offset: Offset = 0) -> SiteList:
    """The most urgent first, then the hottest. An owner gets their own site."""
    if call.token.role == "operator":
        fleet = await call.context.fleet.read(call.bus)
    else:
        fleet = {str(call.token.site): await Live.read(call.bus, str(call.token.site))}
    sites = [
        _summary(call, setup, live)
        for site, live in fleet.items()
        if (setup := await call.bus.setups.get_if_sound(site))
    ]
    sites.sort(key=lambda site: (_RANK[site.urgency], -round(site.status.transformer.hot_spot_c or 0)))
    return SiteList(sites=sites[offset:][:limit], total=len(sites))


@reads.get("/v1/sites/{site}", responses={200: {"headers": _ETAG}})
async def get_site(call: AtSite, response: Response) -> Site:
    """The site, with defaults filled in. An owner gets only their own home, and no device's address."""
    site = call.setup.site if call.token.role == "operator" else _for_owner(call)
    response.headers["ETag"] = _etag(site)
    return site


@changes.put(
    "/v1/sites/{site}",
    response_description="The site was there already. This is how it is now stored.",
    responses={
        200: {"headers": _ETAG | _CHANGES},
        201: {"model": Site, "description": "The site is new.", "headers": _ETAG | _CHANGES},
    },
)
async def put_site(
    call: AnyCall,
    site: EditedSitePath,
    body: SiteBody,
    response: Response,
    if_match: IfMatch = None,
) -> Site:
    """Add or replace a site, with no restart. Owners' settings stay; a removed home's tokens are revoked.

    The header `Cobatt-Changes` lists what changed, as JSON. 409 if another site commands one of its devices.
    """
    check_id(site, body)
    before, first = await call.bus.setups.get(site), await call.bus.setups.is_new(site)
    check_match(before, if_match)

    def edit(setup: SiteSetup | None) -> SiteSetup:
        check_match(setup, if_match)
        response.status_code = 200 if setup else 201
        response.headers["Cobatt-Changes"] = _in_brief(
            differences(setup.site if setup else None, body).changes
        )
        if setup and setup.site == body.with_secret_of(setup.site):
            return setup
        return replace_site(setup, body, call.now, first=first)

    if not before or any(before.site.home(home.id) is None for home in body.homes):
        # A crash, or a site file, can have removed a home of the same id and left its tokens.
        await revoke_homeless(call.bus, call.token, site)
    await call.bus.setups.change(site, edit, call.change("site_set", site, None, {}))
    await revoke_homeless(call.bus, call.token, site)
    response.headers["ETag"] = _etag(body)
    return body


@changes.delete("/v1/sites/{site}", status_code=204)
async def delete_site(call: AnyCall, site: EditedSitePath, if_match: IfMatch = None) -> None:
    """Release its batteries and revoke its owners' tokens. Records, statements and the audit record stay."""

    def edit(setup: SiteSetup | None) -> None:
        check_match(existing_site(setup, site), if_match)

    setup = existing_site(await call.bus.setups.get(site), site)
    check_match(setup, if_match)
    async with wound_up(call, setup):
        await call.bus.setups.change(site, edit, call.change("site_deleted", site, None, {}))
    await revoke_homeless(call.bus, call.token, site)


def check_id(site: str, body: Site) -> None:
    if body.id != site:
        raise invalid_field("id", f"should be {quote(site)}, as in the URL, not {quote(body.id)}")


def _in_brief(changes: list[str]) -> str:
    """As much as a proxy lets through, in ASCII. The audit record has the rest."""
    shown = len(changes)
    while len(json.dumps(changes[:shown])) > _LONGEST_HEADER:
        shown -= 1
    return json.dumps(changes[:shown] + ["and more: see the audit record"] * (shown < len(changes)))


def _summary(call: Call, setup: SiteSetup, live: Live) -> SiteSummary:
    site, status = setup.site, status_of(call, setup, live)
    state = status.transformer
    flow_kw = state.power_kw or 0.0
    excess_kw = max(flow_kw - state.limit_kw, -flow_kw - state.export_limit_kw)
    urgency: Urgency = "warning" if status.alarms else "ok"
    if (
        status.stale
        or (live.status and live.status.transformer.blind)
        or excess_kw > _NOISE * site.transformer.rating_kw
        or (state.hot_spot_c or 0.0) > _RATED_HOT_SPOT_C
    ):
        urgency = "critical"
    return SiteSummary(
        id=site.id,
        name=site.name,
        timezone=site.timezone,
        scheme=site.scheme,
        billing=site.billing,
        urgency=urgency,
        status=status,
    )


def _for_owner(call: SiteCall) -> Site:
    """Modbus has no authentication, and homes can share a link: an address is a key to the neighbours."""
    site = call.setup.site
    transformer = site.transformer.model_copy(update={"meter": None})
    homes = tuple(map(_unaddressed, call.homes))
    return site.model_copy(update={"transformer": transformer, "homes": homes, "openadr": None})


def _unaddressed(home: Home) -> Home:
    batteries = tuple(battery.model_copy(update={"device": None}) for battery in home.batteries)
    return home.model_copy(
        update={"meter": None, "solar_meter": None, "ev_meter": None, "batteries": batteries}
    )


def _etag(site: Site) -> str:
    """Of the site alone, so that an owner's change does not spoil an operator's edit."""
    return f'"{hashlib.sha256(site.model_dump_json().encode()).hexdigest()[:24]}"'


def matches(if_match: str, etag: str) -> bool:
    # A proxy that compresses answers marks their tags as weak.
    return any(tag.strip().removeprefix("W/") in ("*", etag) for tag in if_match.split(","))


def check_match(setup: SiteSetup | None, if_match: str | None) -> None:
    if if_match is not None and not (setup and matches(if_match, _etag(setup.site))):
        raise Refusal(412, "If-Match is not the site's present ETag. Read the site again and redo the edit.")
