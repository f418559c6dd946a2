"""Whether a device is worth commanding, and when to try one again that was not."""

import math

from cobatt_services.gateway.equipment.plausibility import Conduct
from cobatt_services.gateway.equipment.polling import Trouble
from cobatt_services.gateway.equipment.timing import Timing

_STRIKES = 3
_STRAY_S = 20.0
"""Long enough for a battery to wake from standby."""
_SECOND_CHANCE_S = 5.0
_STRAY_POLLS = 5
_FIRST_BAN_S, _LONGEST_BAN_S = 20.0, 900.0
_LONGEST_FLASH_BAN_S = 3600.0
"""Each new try costs writes, and a day of them must not use up the flash."""
_PARDON_S = 300.0
_REVERTS_S, _PROOF_S = 1800.0, 120.0
"""Three reverts within the first are a habit, which holding for the second disproves."""

WRONG_SIGN = "wrong_sign"


class Backoff:
    """A device that fails is banned for a while that doubles. Its alarm stays until it is seen to obey."""

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self.trouble: Trouble | None = None
        self._bans = 0
        self._banned_until = -math.inf
        self._failed_writes = self._lost_writes = 0
        self._stray_s = self._stray_polls = 0.0
        self._by_power = False
        self._longest_ban_s = _LONGEST_BAN_S
        self._reverts: list[float] = []
        self._reverting = False
        self._held_since = math.inf

    def spare_flash(self) -> None:
        self._longest_ban_s = _LONGEST_FLASH_BAN_S

    @property
    def banned(self) -> bool:
        return self._timing.uptime() < self._banned_until

    @property
    def doubtful(self) -> bool:
        return bool(self.trouble or self._lost_writes or self._stray_polls >= 1)

    def write_failed(self, reason: str) -> None:
        self._failed_writes += 1
        if self._failed_writes >= _STRIKES:
            self._ban(Trouble("writes_failing", f"does not take its setpoints: {reason}."))

    def write_taken(self) -> None:
        self._failed_writes = 0

    def read_back(self, held: bool, reverted: bool = False) -> None:
        """`reverted` is for a setting that the device had been seen to hold, and has since changed back."""
        now, timing = self._timing.uptime(), self._timing
        self._lost_writes = 0 if held else self._lost_writes + 1
        self._held_since = min(self._held_since, now) if held else math.inf
        if now - self._held_since >= timing.at_least(_PROOF_S, 10):
            self._reverting = False
        if reverted:
            self._reverts = [*(at for at in self._reverts if now - at < _REVERTS_S), now]
        if reverted and (self._reverting or len(self._reverts) >= _STRIKES):
            advice = "remove any storage profile or programme that its maker's portal or a retailer has set"
            self._ban(Trouble("writes_ignored", f"keeps leaving remote control by itself; {advice}."))
            self._reverting = True
        elif self._lost_writes >= _STRIKES:
            advice = "check that remote control is allowed, and that nothing else commands it"
            self._ban(Trouble("writes_ignored", f"acknowledges setpoints but does not keep them; {advice}."))
        elif held and self.trouble and not (self._by_power or self._reverting):
            self.trouble = None

    def observe(self, conduct: Conduct, elapsed_s: float) -> None:
        if conduct is Conduct.OBEYS:
            self._stray_s = self._stray_polls = 0
            self._bans = self._bans if self._reverting else 0
            if self._by_power:
                self.trouble = None
        elif conduct is Conduct.UNCLEAR:
            # The controller asks less of a battery that does not deliver, which must not acquit it.
            self._stray_s = max(self._stray_s - elapsed_s / 10, 0.0)
            self._stray_polls = max(self._stray_polls - 0.1, 0.0)
            pardon_at = self._banned_until + self._timing.at_least(_PARDON_S, 30)
            if self._by_power and not self._stray_polls and self._timing.uptime() > pardon_at:
                self.trouble = None
        else:
            self._stray(conduct, elapsed_s)

    def _stray(self, conduct: Conduct, elapsed_s: float) -> None:
        self._stray_s += elapsed_s
        self._stray_polls += 1
        patience_s = _SECOND_CHANCE_S if self.trouble or conduct is Conduct.MIRRORS else _STRAY_S
        if self._stray_s < patience_s or self._stray_polls < _STRAY_POLLS:
            return
        if conduct is Conduct.MIRRORS:
            self._ban(Trouble(WRONG_SIGN, "reads the opposite of its setpoint; check the profile's signs."))
        else:
            advice = "check its operating mode and its own schedules"
            self._ban(Trouble("writes_ignored", f"does not follow its setpoints; {advice}."))
        self._by_power = True

    def _ban(self, trouble: Trouble) -> None:
        factor = 2 ** min(self._bans, 8)
        ban_s = self._timing.at_least(min(_FIRST_BAN_S * factor, self._longest_ban_s), min(10 * factor, 60))
        self._banned_until = self._timing.uptime() + ban_s
        self.trouble, self._by_power = trouble, False
        self._bans += 1
        self._held_since = math.inf
        self._failed_writes = self._lost_writes = 0
        self._stray_s = self._stray_polls = 0.0
