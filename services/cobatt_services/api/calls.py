"""An admitted request as a route sees it: who is calling, and about which site and home."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Path, Request
from pydantic import JsonValue

from cobatt.bus.client import Bus
from cobatt.bus.tokens import Token
from cobatt.messages.base import Alarm
from cobatt.messages.journal import Change
from cobatt.reading.text import quote
from cobatt.site.model import Home
from cobatt.site.setup import SiteSetup
from cobatt_services.api.context import Context, context_of
from cobatt_services.api.problems import Refusal

SPARE_SITE = "docs-example"
"""The examples that replace or delete a site name this one, so that none can hit a site in use."""

SitePath = Annotated[str, Path(description="The site's id, as `GET /v1/sites` lists it.", examples=["demo"])]
EditedSitePath = Annotated[
    str,
    Path(
        description="The site's id. The example is the one that PUT's example makes.", examples=[SPARE_SITE]
    ),
]
HomePath = Annotated[str, Path(description="The home's id in the site file.", examples=["h01"])]


@dataclass(frozen=True)
class Call:
    context: Context
    token: Token

    @property
    def bus(self) -> Bus:
        return self.context.bus

    @property
    def now(self) -> float:
        return self.bus.clock.now()

    def sees(self, home: str | None) -> bool:
        """Whether the caller may see a row of that home, or with None one of the whole site."""
        return self.token.role == "operator" or home in (None, self.token.home)

    def wording(self, alarm: Alarm) -> str:
        """A device's alarm can quote its address, which only operators may know."""
        if self.token.role == "operator" or alarm.device is None:
            return alarm.message
        device = alarm.device.replace("_", " ").replace("ev ", "EV ")
        subject = f"Your {device}" if alarm.home else f"The transformer's {device}"
        return f"{subject} needs the operator's attention: {alarm.code.replace('_', ' ')}."

    def change(self, action: str, site: str, home: str | None, detail: dict[str, JsonValue]) -> Change:
        return Change(
            time=self.now,
            actor=self.token.id,
            actor_name=self.token.name,
            action=action,
            site=site,
            home=home,
            detail=detail,
        )


@dataclass(frozen=True)
class SiteCall(Call):
    setup: SiteSetup

    @property
    def site_id(self) -> str:
        return self.setup.site.id

    @property
    def homes(self) -> list[Home]:
        """Those that the caller may see."""
        return [home for home in self.setup.site.homes if self.sees(home.id)]

    def sees_account(self, account: str) -> bool:
        """An owner sees nothing of those who had their home before."""
        return self.token.role == "operator" or account == self.setup.account(self.token.home or "")

    def is_since_arrival(self, home_id: str, time: float) -> bool:
        """Whether a plan or a forecast that was made at `time` is of the home's present household.

        One that is dated after the present may be the last household's, from before the clock was set back.
        But it is dated by the gateway's clock, which may simply be ahead of this one. So it is hidden only
        if it lies further ahead than the arrival lies behind.
        """
        household = self.setup.households.get(home_id)
        return household is None or household.since <= time <= self.now + (self.now - household.since)

    async def store(
        self,
        edit: Callable[[SiteSetup], SiteSetup],
        action: str,
        detail: dict[str, JsonValue],
        home: str | None = None,
    ) -> SiteSetup:
        """Apply `edit` to the setup as it is when stored, which may be newer than `self.setup`."""

        def checked(setup: SiteSetup | None) -> SiteSetup:
            setup = existing_site(setup, self.site_id)
            if home is not None:
                existing_home(setup, home)
                if setup.account(home) != self.setup.account(home):
                    raise Refusal(409, f"The home {quote(home)} has just changed hands.")
            edited = edit(setup)
            return setup if edited == setup else edited

        async with self.context.editing.setdefault(self.site_id, asyncio.Lock()):
            change = self.change(action, self.site_id, home, detail)
            return existing_site(await self.bus.setups.change(self.site_id, checked, change), self.site_id)


@dataclass(frozen=True)
class HomeCall(SiteCall):
    home: Home


def existing_site(setup: SiteSetup | None, site: str) -> SiteSetup:
    if setup is None:
        raise Refusal(404, f"There is no site {quote(site)}.")
    return setup


def existing_home(setup: SiteSetup, home_id: str) -> Home:
    home = setup.site.home(home_id)
    if home is None:
        raise Refusal(404, f"The site {quote(setup.site.id)} has no home {quote(home_id)}.")
    return home


async def _call(request: Request) -> Call:
    return Call(await context_of(request), request.state.token)


async def _site_call(request: Request, site: SitePath) -> SiteCall:
    call = await _call(request)
    return SiteCall(call.context, call.token, existing_site(await call.bus.setups.get(site), site))


async def _home_call(request: Request, site: SitePath, home: HomePath) -> HomeCall:
    call = await _site_call(request, site)
    return HomeCall(call.context, call.token, call.setup, existing_home(call.setup, home))


AnyCall = Annotated[Call, Depends(_call)]
AtSite = Annotated[SiteCall, Depends(_site_call)]
AtHome = Annotated[HomeCall, Depends(_home_call)]
