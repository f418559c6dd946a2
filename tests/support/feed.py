"""A site that follows a stand-in OpenADR server, with the real store and API."""

import asyncio
import time

from cobatt.openadr.state import MEMO, FeedState
from cobatt_services.forecaster.openadr import follower
from cobatt_services.runtime.process import cancel
from tests.support.api import SITE, at
from tests.support.processes import eventually
from tests.support.vtn import event

LIMIT = "IMPORT_CAPACITY_LIMIT"
EVENING = event("evening", at(0), "PT2H", LIMIT, 15)


class Site:
    def __init__(self, api, vtn):
        self.api, self.vtn, self._task = api, vtn, None

    async def start(self, **fields):
        await self.api.put_site(openadr=self.vtn.config(**fields))
        await self.restart()

    async def stop(self):
        if self._task:
            await cancel(self._task)

    async def restart(self):
        await self.stop()
        self._task = asyncio.create_task(follower.follow_feed(self.api.bus, "elm", asyncio.Event()))

    async def feed(self):
        await self.api.services_present()
        return await self.api.get(f"{SITE}/openadr")

    async def until(self, check):
        async def checked():
            return check(feed := await self.feed()) and feed

        return await eventually(checked, 30)

    async def limits_become(self, *expected):
        return await self.until(
            lambda feed: [(x["import_kw"], x["source"]) for x in feed["limits"]] == list(expected)
        )

    async def polls(self, count=2):
        goal = self.vtn.count("/programs") + count
        await eventually(lambda: self.vtn.count("/programs") >= goal)

    async def unheard_for(self, seconds):
        """While the client is stopped."""
        memos = self.api.bus.memos
        state = FeedState.model_validate_json(await memos.get("elm", MEMO, "state"))
        state.waiting_since_wall = time.time() - seconds
        await memos.put("elm", MEMO, "state", state.model_dump_json())

    async def alarms_become(self, *codes):
        async def raised():
            return {alarm.code for alarm in await self.api.bus.journal.alarms("elm")} == set(codes)

        await eventually(raised, 30)


def fillers(count):
    return [event(f"other-{n}", at(0), "PT1H", LIMIT, 1, programID="7") for n in range(count)]
