"""PG&E's residential tariffs of March 2024, in $/kWh, from a third party's transcription."""

from cobatt.tariff.model import Tariff

_SUMMER = (6, 7, 8, 9)
_LONG_SUMMER = (5, 6, 7, 8, 9, 10)


def _pge(
    summer: tuple[int, ...], off_peak: tuple[float, float], *hours: tuple[str, str, str, float, float]
) -> Tariff:
    """Prices come as summer, winter. Earlier hours win, so a peak is listed before its shoulders."""
    periods = [
        *({"months": summer, "days": d, "start": s, "end": e, "import": p} for d, s, e, p, _ in hours),
        {"months": summer, "import": off_peak[0]},
        *({"days": d, "start": s, "end": e, "import": p} for d, s, e, _, p in hours),
    ]
    return Tariff.model_validate(
        {"import": off_peak[1], "periods": periods, "holidays": "us", "timezone": "America/Los_Angeles"}
    )


BUILT_IN_TARIFFS = {
    "pge-ev2a": _pge(
        _SUMMER,
        (0.34578, 0.34578),
        ("all", "16:00", "21:00", 0.65828, 0.53117),
        ("all", "15:00", "24:00", 0.54779, 0.51447),
    ),
    "pge-evb": _pge(
        _LONG_SUMMER,
        (0.36874, 0.33906),
        ("weekdays", "14:00", "21:00", 0.72540, 0.54280),
        ("weekdays", "07:00", "23:00", 0.48129, 0.41079),
        ("weekends", "15:00", "19:00", 0.72540, 0.54280),
    ),
    "pge-toud": _pge(_SUMMER, (0.45377, 0.46052), ("weekdays", "17:00", "20:00", 0.58873, 0.49913)),
}


def resolve_tariff(tariff: str | Tariff) -> Tariff:
    """The tariff that a validated site names or writes out."""
    return BUILT_IN_TARIFFS[tariff] if isinstance(tariff, str) else tariff
