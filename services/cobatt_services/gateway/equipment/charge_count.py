"""Counting energy through a battery whose reported charge has stopped moving."""

from cobatt.units import HOUR_S, clamp
from cobatt_services.gateway.equipment.plausibility import Reading
from cobatt_services.gateway.equipment.saved_state import SavedState

_UNMOVED = 0.003
_STUCK = 0.06
"""Past the coarsest steps that devices report in, and the margin that some keep above 100 %."""
_STANDBY_PER_H = 0.01
"""A power of less than this share of the capacity an hour may never reach the cells, so it proves nothing."""
_SAVE_STEP = 0.01


class ChargeCount:
    """The count is saved while it matters, or a restart would believe the stuck reading again."""

    def __init__(self, saved: SavedState) -> None:
        self._saved = saved
        self._reported, self._counted = saved.stuck_soc, saved.counted_soc or 0.0

    @property
    def soc(self) -> float | None:
        """The charge by counting, while the reading is stuck."""
        return None if self._saved.stuck_soc is None else self._counted

    def observe(
        self, reading: Reading, before: Reading | None, capacity_kwh: float, efficiency: float
    ) -> bool:
        """Whether the saved state has changed."""
        saved = self._saved
        if self._reported is None or abs(reading.soc - self._reported) > _UNMOVED:
            self._reported = self._counted = reading.soc
            was_stuck = saved.stuck_soc is not None
            saved.stuck_soc = saved.counted_soc = None
            return was_stuck
        rate_per_h = (before.power_kw + reading.power_kw) / 2 / capacity_kwh if before else 0.0
        if before and (abs(rate_per_h) > _STANDBY_PER_H or (rate_per_h < 0 and self.soc is not None)):
            rate_per_h *= efficiency if rate_per_h > 0 else 1 / efficiency
            self._counted = clamp(
                self._counted + rate_per_h * (reading.time - before.time) / HOUR_S, 0.0, 1.0
            )
        if saved.counted_soc is None:
            changed = abs(self._counted - clamp(self._reported, 0.0, 1.0)) > _STUCK
        else:
            changed = abs(self._counted - saved.counted_soc) > _SAVE_STEP
        if changed:
            saved.stuck_soc, saved.counted_soc = self._reported, self._counted
        return changed
