"""A site's recent load, kept in memory so that a forecast reads only the newest records."""

import numpy as np

from cobatt.bus.archive import Archive
from cobatt.forecast import HISTORY_DAYS
from cobatt.records import LoadHistory
from cobatt.site.model import Site
from cobatt.units import DAY_S, STEP_S, step_start


class RecentLoad:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._history: LoadHistory | None = None
        self._basis: object = None

    async def up_to(self, site: Site, now: float) -> LoadHistory:
        homes, end = tuple(home.id for home in site.homes), step_start(now)
        start, kept = end - HISTORY_DAYS * DAY_S, self._history
        # Reading all of it again each day picks up gaps that were filled later.
        basis = (homes, await self._archive.usage_stamp(site.id), end // DAY_S)
        if kept is None or basis != self._basis or start < kept.start:
            kept = await self._archive.load_history(site.id, homes, start, end)
        elif start > kept.start:
            dropped = (start - kept.start) // STEP_S
            new = await self._archive.load_history(site.id, homes, end - dropped * STEP_S, end)
            series = (
                np.concatenate([getattr(kept, name)[..., dropped:], getattr(new, name)], axis=-1)
                for name in ("net_kw", "ev_kw", "other_kw", "ev_held_kw", "solar_held_kw")
            )
            kept = LoadHistory(start, homes, *series)
        self._history, self._basis = kept, basis
        return kept
