"""`run_study`: every variant on every trial, on all cores."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, datetime
from os import PathLike
from zoneinfo import ZoneInfo

import joblib
import numpy as np

from cobatt.errors import InputError
from cobatt.profiles.grid.resampling import pick_homes
from cobatt.profiles.model import Profiles
from cobatt.profiles.options import DateOrder
from cobatt.site.model import Home, Site
from cobatt.study.ambient import dated_ambient
from cobatt.study.controls import dispatch
from cobatt.study.equipment import TariffSource, study_site, tariff_notes
from cobatt.study.period import Period, parse_day
from cobatt.study.results import Study, StudyResult
from cobatt.study.scoring import score
from cobatt.study.trials import Shares, Trial, list_trials
from cobatt.study.variants import FACTORY, NO_BATTERIES, Variant, list_variants
from cobatt.tariff.file import load_tariff
from cobatt.units import DAY_S, STEP_S
from cobatt.virtual.guard.connection import is_restricted

MAX_TRIALS = 1000
_WORTH_WORKERS = 40_000
"""Planned home-steps below which starting worker processes takes longer than the study."""
_MOST_IN_ONE_SOLVE = 400_000
"""Home-steps. `dynamic` takes about 17 kB for each."""
_LEAST_HISTORY_DAYS = 3.5


def run_study(
    profiles: Profiles,
    *,
    site: Site | None = None,
    homes: str | Sequence[str] | None = None,
    start: date | str | None = None,
    days: int | None = None,
    scheme: str | Sequence[str] | None = None,
    control: str | Sequence[str] = "perfect",
    retained: float | Sequence[float] | None = None,
    billing: str | None = None,
    tariff: TariffSource | None = None,
    timezone: str | None = None,
    trials: int | None = None,
    seed: int = 0,
    ev_share: float = 1.0,
    charger_share: float | None = None,
    battery_share: float | None = None,
    rating_kva: float | None = None,
    ambient: str | PathLike[str] | None = None,
    date_order: DateOrder | None = None,
    wear: bool = False,
    home_tariffs: Sequence[TariffSource] = (),
    solver: str = "piqp",
    progress: Callable[[int, int], None] | None = None,
) -> Study:
    """Replay a street's profiles under each scheme and control. Arguments match `cobatt study`'s flags.

    Args:
        profiles: From `read_profiles`.
        site: Equipment, tariffs, billing and homes, from `load_site`. Without it, the paper's setting.
        homes: Which homes; by default the site's, or else all in the profiles.
        start: The first day, from local midnight; by default, where the profiles begin.
        days: Whole days; by default the study runs to the profiles' end.
        scheme: One or more of none, individual, uneven, joint, hybrid and dynamic; by default all.
        control: One or more of perfect, self, paper and live.
        retained: One or more fractions for `hybrid`; by default each home's own, or else 0.5.
        billing: What plans and statements assume: community or per_meter.
        tariff: A built-in name or a file.
        timezone: By default the site's, or else the tariff's.
        trials: Draw this many streets at random from the homes, rather than study them as one.
        seed: Fixes the draws, and which homes have an EV, a charger or a battery.
        ev_share: The share of homes that keep their EV.
        charger_share: The share of the cars that get a controlled charger; by default, as in the site.
        battery_share: The share of homes that have a battery; by default, as in the site.
        rating_kva: The transformer's rating; by default the site's, or else 25.
        ambient: A file with the columns timestamp and ambient_c; by default the site's one temperature.
        date_order: Whether that file's 01/02/2024 is day first (`dmy`) or month first (`mdy`).
        wear: Plan with a cost for each battery cycle. The bills never include it.
        home_tariffs: Tariffs to deal to the homes in turn.
        solver: The first to try: piqp, clarabel or osqp.
        progress: Called with the number of runs done and the number in all.

    Raises:
        InputError: An argument is wrong, or the profiles do not cover what was asked for.
    """
    shares = Shares(ev_share, charger_share, battery_share)
    _check_draws(trials, seed, shares)
    variants = list_variants(
        None if scheme is None else _names(scheme), _names(control), _fractions(retained, site)
    )
    usual_homes = [home.id for home in site.homes] if site else profiles.homes
    home_ids = usual_homes if homes is None else _names(homes)
    if not home_ids:
        raise InputError("a study needs at least one home")
    equipped = study_site(site, home_ids, billing, tariff, timezone, wear, rating_kva)
    period = Period.of(pick_homes(profiles, home_ids), equipped.timezone, parse_day(start), days)
    dealt = [load_tariff(source) for source in home_tariffs]
    air, air_notes = dated_ambient(ambient, equipped, period.during, date_order) if ambient else ((), [])
    streets = [
        replace(trial, ambient=air) for trial in list_trials(equipped, period, trials, seed, shares, dealt)
    ]

    runs = [(street, variant) for street in streets for variant in variants]
    _refuse_huge_solves(runs)
    results, owed_kwh = zip(*_run_all(runs, solver, progress), strict=True)
    during = period.during
    return Study(
        results=results,
        baselines=tuple(
            _run(street, variant, solver)[0] for street in streets for variant in (NO_BATTERIES, FACTORY)
        ),
        start=datetime.fromtimestamp(during.start, ZoneInfo(equipped.timezone)),
        end=datetime.fromtimestamp(during.end, ZoneInfo(equipped.timezone)),
        billing=equipped.billing,
        limit_kw=equipped.transformer.rating_kw,
        notes=(
            *during.notes,
            *air_notes,
            *tariff_notes(equipped, dealt),
            *_cautions(equipped, period, variants, trials),
            *_owed_notes(max(owed_kwh)),
        ),
    )


def _run(trial: Trial, variant: Variant, solver: str) -> tuple[StudyResult, float]:
    return score(trial, variant, dispatch(trial, variant, solver))


def _owed_notes(owed_kwh: float) -> list[str]:
    note = f"cars were still owed up to {owed_kwh:,.1f} kWh at the end, which is neither billed nor late"
    return [note] if owed_kwh >= 0.05 else []


def _run_all(
    runs: list[tuple[Trial, Variant]], solver: str, progress: Callable[[int, int], None] | None
) -> list[tuple[StudyResult, float]]:
    # A controller that plans again at every step does about ten times the work of one long solve.
    efforts = [
        t.period.during.ev_kw.size * (1 if v.control == "perfect" else 10) for t, v in runs if v.planned
    ]
    workers = min(joblib.cpu_count(), len(efforts)) if sum(efforts) > _WORTH_WORKERS else 1
    results: list[tuple[StudyResult, float]] = []
    report = progress or (lambda done, total: None)
    report(0, len(runs))
    # Unlike multiprocessing's, these workers never import the caller's script.
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        parallel = joblib.Parallel(workers, return_as="generator", batch_size=1, max_nbytes=None)
        for result in parallel(joblib.delayed(_run)(trial, variant, solver) for trial, variant in runs):
            results.append(result)
            report(len(results), len(runs))
    return results


def _cautions(site: Site, period: Period, variants: list[Variant], trials: int | None) -> list[str]:
    notes = []
    if trials and period.during.load_kw.sum(axis=0).max() <= site.transformer.rating_kw:
        notes.append("all the homes together stay within the rating without EVs, so every trial has them all")
    mean_kw = period.during.net_kw.sum(axis=0).mean()
    if not trials and mean_kw > site.transformer.rating_kw:
        notes.append(
            f"these homes draw {mean_kw:.0f} kW on average, which no battery can bring within the rating; "
            "choose fewer with --homes or --trials, or a larger transformer with --rating-kva"
        )
    forecasts = any(variant.planned and variant.control != "perfect" for variant in variants)
    known_days = np.isfinite(period.before.net_kw).sum(axis=1).min() * period.before.step_s / DAY_S
    if forecasts and known_days < _LEAST_HISTORY_DAYS:
        notes.append(
            f"forecasts start with {known_days:.0f} days of history; a later --start gives them more"
        )
    return notes


def _refuse_huge_solves(runs: list[tuple[Trial, Variant]]) -> None:
    for trial, variant in runs:
        pooled = variant.scheme == "joint" and trial.site.billing == "community"
        pooled = pooled and not any(map(_is_planned_alone, trial.site.homes))
        size = trial.period.during.ev_kw.size
        if variant.planned and variant.control == "perfect" and not pooled and size > _MOST_IN_ONE_SOLVE:
            homes = len(trial.site.homes)
            raise InputError(
                f"perfect foresight plans the whole period at once, which for {homes} homes fits in memory "
                f"up to {_MOST_IN_ONE_SOLVE * STEP_S // (homes * DAY_S)} days; "
                "ask for fewer --days or --homes, or use --control live"
            )


def _is_planned_alone(home: Home) -> bool:
    controlled = any(device and device.control for device in (home.charger, home.solar_meter))
    return controlled or is_restricted(home)


def _check_draws(trials: int | None, seed: int, shares: Shares) -> None:
    if trials is not None and not 1 <= trials <= MAX_TRIALS:
        raise InputError(f"--trials should be from 1 to {MAX_TRIALS}, not {trials}")
    if seed < 0:
        raise InputError(f"--seed should be 0 or more, not {seed}")
    for name, share in shares._asdict().items():
        if share is not None and not 0 <= share <= 1:
            raise InputError(f"--{name}-share should be from 0 to 1, not {share:g}")


def _names(names: str | Sequence[str]) -> Sequence[str]:
    return [names] if isinstance(names, str) else list(names)


def _fractions(retained: float | Sequence[float] | None, site: Site | None) -> Sequence[float | None]:
    if retained is None:
        return [None if site else 0.5]
    return [float(fraction) for fraction in np.atleast_1d(retained)]
