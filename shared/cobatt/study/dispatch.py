"""What a control made the batteries, the cars and the solar do."""

from dataclasses import dataclass

from cobatt.units import Floats


@dataclass(frozen=True)
class Dispatch:
    """Homes x steps, in the site's order of homes. Energies are at the end of each step."""

    retained_kw: Floats
    shared_kw: Floats
    retained_kwh: Floats
    shared_kwh: Floats
    fraction: Floats
    """The retained fraction."""
    ev_moved_kw: Floats | None = None
    """What each car drew, less what it would have drawn. None is nothing."""
    curtailed_kw: Floats | None = None
