"""Where a maker's SunSpec devices depart from the standard. The entries are in `maps/sunspec.yaml`."""

from pydantic import Field

from cobatt.reading.fields import Written


class Quirks(Written):
    """The defaults are a device that keeps to the standard."""

    base: int | None = None
    """Where to use its chain of models, if it has a copy elsewhere that behaves worse."""
    response_s: float = 2.0
    """From a write until the battery's power has followed it."""
    timers_work: bool = True
    storage_timer_works: bool = True
    """Model 124's alone."""
    ac_is_grid: bool = False
    """Model 701 measures the grid connection, positive when importing, and not the device's own port."""
    dc_total_is_battery: bool = False
    """Model 714's total is the battery, and its ports are placeholders."""
    battery_input: str | None = None
    """The input of model 160 that is the battery. It has no sign, so model 124's state gives one."""
    grid_meter: str | None = None
    """Of several meters in its chain, the option string of the one that measures the whole home."""
    curtails: bool = True
    enable_by_hand: bool = False
    """The switch of its output limit is a stored setting, which must not be written."""
    limit_reads_zero: bool = False
    """Its output limit can read 0 % while there is none."""
    toggle_enable: bool = False
    """A new output limit may take effect only when its switch is turned off and on."""


class QuirkEntry(Written):
    """It applies to a device whose labels begin with these, whatever their case."""

    manufacturer: str = Field(min_length=1)
    model: str = ""
    quirks: Quirks

    def matches(self, manufacturer: str, model: str) -> bool:
        pairs = (manufacturer, self.manufacturer), (model, self.model)
        return all(label.casefold().startswith(start.casefold()) for label, start in pairs)
