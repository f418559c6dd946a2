"""`cobatt study`: compare schemes and controls on a street's data."""

import json
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cobatt.errors import InputError
from cobatt_services.cli.reading_flags import DateOrderFlag, UnitsFlag

if TYPE_CHECKING:
    from cobatt.profiles.model import Profiles
    from cobatt.study.results import Study

_GENERATED_START = date(2026, 7, 6)
_GENERATED_DAYS = 7
_MOST_GENERATED_DAYS = 366
_STREET, _COMPARE, _PAPER, _OUTPUT = "The street", "What to compare", "The paper's experiments", "Output"


def _flag(name: str, metavar: str | None, panel: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def study(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE", help="Profiles: files or a folder. Default: a generated street."),
    ] = None,
    homes: Annotated[str | None, _flag("--homes", "A,B", _STREET, "Default: all.")] = None,
    start: Annotated[
        str | None, _flag("--start", "DATE", _STREET, "From local midnight. Default: where the data begins.")
    ] = None,
    days: Annotated[int | None, _flag("--days", "N", _STREET, "Default: to the data's end.")] = None,
    site: Annotated[
        Path | None,
        _flag("--site", "FILE", _STREET, "Homes, equipment, tariffs and billing. Default: the paper's."),
    ] = None,
    tariff: Annotated[
        str | None, _flag("--tariff", "T", _STREET, "A built-in name or a file. Default: pge-ev2a.")
    ] = None,
    timezone: Annotated[
        str | None, _flag("--timezone", "Z", _STREET, "Default: the site's, --tariff's or the download's.")
    ] = None,
    billing: Annotated[
        str | None, _flag("--billing", "B", _STREET, "community (default) or per_meter.")
    ] = None,
    rating_kva: Annotated[
        float | None, _flag("--rating-kva", "X", _STREET, "The transformer's. Default: the site's, or 25.")
    ] = None,
    battery_share: Annotated[
        float | None, _flag("--battery-share", "X", _STREET, "The share of homes that have a battery.")
    ] = None,
    charger_share: Annotated[
        float | None, _flag("--charger-share", "X", _STREET, "The share of cars whose charger can be slowed.")
    ] = None,
    ambient: Annotated[
        Path | None, _flag("--ambient", "FILE", _STREET, "Air temperatures, as timestamp and ambient_c.")
    ] = None,
    scheme: Annotated[
        str | None,
        _flag("--scheme", "S,S", _COMPARE, "none, individual, uneven, joint, hybrid, dynamic. Default: all."),
    ] = None,
    control: Annotated[
        str, _flag("--control", "C,C", _COMPARE, "perfect (default), self, paper, live.")
    ] = "perfect",
    retained: Annotated[
        str | None, _flag("--retained", "W,W", _COMPARE, "Retained fractions for hybrid. Default: 0.5.")
    ] = None,
    trials: Annotated[
        int | None, _flag("--trials", "N", _PAPER, "Draw N streets at random from the homes.")
    ] = None,
    seed: Annotated[int, _flag("--seed", "N", _PAPER, "Fixes every random choice. Default: 0.")] = 0,
    ev_share: Annotated[
        float, _flag("--ev-share", "X", _PAPER, "The share of homes that keep their EV. Default: 1.")
    ] = 1.0,
    wear: Annotated[bool, _flag("--wear", None, _PAPER, "Plan with a cost for each battery cycle.")] = False,
    home_tariffs: Annotated[
        str | None, _flag("--home-tariffs", "A,B", _PAPER, "Tariffs to deal to the homes in turn.")
    ] = None,
    report: Annotated[
        Path | None, _flag("--report", "OUT.html", _OUTPUT, "Also write charts and statements to one file.")
    ] = None,
    as_json: Annotated[bool, _flag("--json", None, _OUTPUT, "Print every result as JSON.")] = False,
    units: UnitsFlag = None,
    date_order: DateOrderFlag = None,
) -> None:
    """Replay a street's data, and compare bills and transformer ageing."""
    from cobatt.site.file import load_site
    from cobatt.study.clock import read_on_clock
    from cobatt.study.equipment import study_timezone
    from cobatt.study.period import parse_day
    from cobatt.study.run import run_study
    from cobatt_services.runtime.settings import Settings

    solver, first_day, fractions = Settings.load().solver, parse_day(start), _fractions(retained)
    if report:
        _check_writable(report, [*(files or []), *filter(None, (site, ambient))])
    equipment = load_site(site) if site else None
    if files:
        profiles, zone = read_on_clock(files, equipment, tariff, timezone, units, date_order)
    else:
        zone = study_timezone(equipment, tariff, timezone)
        first_day, days = first_day or _GENERATED_START, _GENERATED_DAYS if days is None else days
        ids = tuple(home.id for home in equipment.homes) if equipment else None
        profiles = _generated(ids, 48 if trials or homes else 12, first_day, days, zone)

    # Stopping as on Ctrl-C also stops the worker processes.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with _progress() as progress:
        found = run_study(
            profiles,
            site=equipment,
            homes=_items(homes),
            start=first_day,
            days=days,
            scheme=_items(scheme),
            control=_items(control) or (),
            retained=fractions,
            billing=billing,
            tariff=tariff,
            timezone=zone,
            trials=trials,
            seed=seed,
            ev_share=ev_share,
            charger_share=charger_share,
            battery_share=battery_share,
            rating_kva=rating_kva,
            ambient=ambient,
            date_order=date_order,
            wear=wear,
            home_tariffs=_items(home_tariffs) or (),
            solver=solver,
            progress=progress,
        )
    for note in found.notes:
        typer.echo(f"note: {note}", err=True)
    (_print_json if as_json else _print_table)(found)
    if report:
        from cobatt.study.report import write_report

        write_report(found, report)
        typer.echo(f"wrote {report}", err=True)


def _items(text: str | None) -> list[str] | None:
    return None if text is None else [item.strip() for item in text.split(",") if item.strip()]


def _fractions(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(item) for item in text.split(",")]
    except ValueError:
        raise InputError(f"--retained takes fractions such as 0.25,0.5, not {text!r}") from None


def _check_writable(report: Path, inputs: list[Path]) -> None:
    """Fail now, rather than after a long study."""
    if report.is_dir() or not report.parent.is_dir() or not os.access(report.parent, os.W_OK):
        raise InputError(f"--report: cannot write {report}; name a file in a folder that exists")
    if report.resolve() in [path.resolve() for path in inputs]:
        raise InputError(f"--report: {report} is one of the study's own inputs; name another file")


def _generated(ids: tuple[str, ...] | None, homes: int, start: date, days: int, zone: str) -> "Profiles":
    from dataclasses import replace

    from cobatt.forecast import HISTORY_DAYS
    from cobatt.profiles.generated import generate_street

    if not 1 <= days <= _MOST_GENERATED_DAYS:
        raise InputError(f"--days should be from 1 to {_MOST_GENERATED_DAYS} for a generated street")
    if not 1971 <= start.year <= 2200:
        raise InputError("--start should be from 1971 to 2200 for a generated street")
    first = start - timedelta(days=HISTORY_DAYS)
    street = generate_street(
        len(ids) if ids else homes, start=first, days=HISTORY_DAYS + days + 1, timezone=zone
    )
    return replace(
        street, homes=ids or street.homes, notes=("no file was given, so the street is generated",)
    )


@contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and at most ten lines in a log."""
    if not sys.stderr.isatty():

        def log(done: int, total: int) -> None:
            if total > 1 and done and 10 * done // total > 10 * (done - 1) // total:
                typer.echo(f"{done}/{total} runs done", err=True)

        yield log
        return

    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TimeElapsedColumn

    columns = (SpinnerColumn(), "Running", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _print_json(found: "Study") -> None:
    from cobatt.study.summary import FIGURES, HELD_BACK

    keys = ("scheme", "control", "trial", "homes", "retained", *FIGURES, *HELD_BACK)
    typer.echo(json.dumps({"results": [{key: getattr(r, key) for key in keys} for r in found.results]}))


def _print_table(found: "Study") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    from cobatt.study.summary import describe, shown_figures, summarise

    table = Table(
        "Scheme, control", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    figures = shown_figures(found)
    for heading, _ in figures.values():
        table.add_column(heading.replace(" ", "\n"), justify="right")
    rows = summarise(found)
    for row in rows:
        table.add_row(row.label, *map(row.text, figures), end_section=row.baseline and row is rows[1])
    typer.echo(f"{describe(found)}\n")
    # A figure is never cut short to fit the terminal.
    Console(width=200).print(table)
