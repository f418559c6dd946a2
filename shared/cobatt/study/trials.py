"""The streets on which a study runs: the chosen homes, or random draws from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from cobatt.site.model import Site
from cobatt.site.setup import SiteSetup
from cobatt.study.period import Period
from cobatt.study.variants import Variant
from cobatt.tariff.model import Tariff


@dataclass(frozen=True)
class Trial:
    """One street. Its site and its profiles list the same homes in the same order."""

    number: int
    site: Site
    period: Period

    def setup(self, variant: Variant) -> SiteSetup:
        site = self.site
        if variant.retained is not None:
            homes = tuple(
                home.model_copy(update={"retained_fraction": variant.retained}) for home in site.homes
            )
            site = site.model_copy(update={"homes": homes})
        if variant.planned:
            site = site.model_copy(update={"scheme": variant.scheme})
        return SiteSetup(site=site)


def list_trials(
    site: Site, period: Period, trials: int | None, seed: int, ev_share: float, tariffs: Sequence[Tariff]
) -> list[Trial]:
    """A trial depends only on the seed and its number, so more trials extend a study."""
    streets = []
    for number in range(trials or 1):
        random = np.random.default_rng([seed, number])
        homes = [
            site.homes[row] for row in (_draw(site, period, random) if trials else range(len(site.homes)))
        ]
        if tariffs:
            homes = [
                home.model_copy(update={"tariff": tariff}) for home, tariff in zip(homes, cycle(tariffs))
            ]
        ids = [home.id for home in homes]
        without_ev = [ids[row] for row in random.permutation(len(ids))[int(ev_share * len(ids) + 0.5) :]]
        street = site.model_copy(update={"homes": tuple(homes)})
        streets.append(Trial(number, street, period.street(ids, without_ev)))
    return streets


def _draw(site: Site, period: Period, random: np.random.Generator) -> list[int]:
    """Add homes until their load without EVs passes the rating, as a transformer was once sized."""
    order = random.permutation(len(site.homes))
    peak_kw = period.during.load_kw[order].cumsum(axis=0).max(axis=1)
    passed = np.flatnonzero(peak_kw > site.transformer.rating_kw)
    return [int(row) for row in (order[: passed[0] + 1] if len(passed) else order)]
