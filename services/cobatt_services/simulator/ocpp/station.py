"""One charger with one connector, apart from the version of OCPP that it speaks."""

import math
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel

from cobatt.devices.charger import Charger
from cobatt_services.simulator.faults import Fault, FaultKind, Quirk
from cobatt_services.simulator.ocpp.firmware import MOST_PERIODS, MOST_PROFILES, TOP_STACK_LEVEL, Firmware
from cobatt_services.simulator.ocpp.profiles import Profile, composite_limit
from cobatt_services.simulator.physics.car import Car, CarSpec
from cobatt_services.simulator.physics.home import Home

Status = Literal["Available", "Preparing", "Charging", "SuspendedEV", "SuspendedEVSE", "Finishing"]
Reason = Literal["EVDisconnected", "Remote", "PowerLoss", "DeAuthorized"]

OWN_TAG = "PLUGANDCHARGE"
"""What it presents for any car, as a home charger with no card reader does."""
_KEPT_SAMPLES = 3


class Transaction(BaseModel):
    id: str
    """The charger's own, for 2.0.1."""
    tag: str
    began: float
    stay: float | None
    """The car's time of leaving, which tells its stays apart."""
    number: int | None = None
    """What a 1.6 server calls it."""
    remote_start_id: int | None = None
    events_sent: int = 0


class Memory(BaseModel):
    """What outlives a reboot."""

    settings: dict[str, str]
    profiles: list[Profile] = []
    transaction: Transaction | None = None


@dataclass(frozen=True)
class Notice:
    """Something about a transaction that the server must hear, however late."""

    kind: Literal["started", "sampled", "ended"]
    transaction: Transaction
    time: float
    power_kw: float
    offered_kw: float
    energy_kwh: float
    offline: bool
    reason: Reason | None = None


class Station:
    fault_kinds: frozenset[FaultKind] = frozenset(
        {"silence", "delay", "garbage", "ignored_writes", "reset", "blackout", "disconnect", "quirk"}
    )

    def __init__(
        self, home: Home, rating: Charger, firmware: Firmware, car: CarSpec, clock: Callable[[], float]
    ) -> None:
        self.rating, self.firmware = rating, firmware
        self.memory = Memory(settings=firmware.factory_settings())
        self.faults: dict[FaultKind, Fault] = {}
        self.quirks: frozenset[Quirk] = firmware.quirks
        self.outbox: deque[Notice] = deque()
        self.booted = False
        """Whether a server has accepted it since it last started."""
        self.boots = 0
        self.online = False
        self.profiles_written = 0
        self._home, self._clock = home, clock
        self._finished_stay: float | None = None
        self._asleep = self._runaway = False
        self.car = home.car = Car(car, home.meter.time, self._supply)
        home.settle()

    def now(self) -> float:
        """The time, with the home brought up to it."""
        self._home.advance(now := self._clock())
        return now

    @property
    def offered_kw(self) -> float:
        return self._offer(self.now())[0]

    @property
    def status(self) -> Status:
        offered_kw = self.offered_kw
        if self.car.leaves is None:
            return "Available"
        if self.memory.transaction is None:
            return "Finishing" if self.car.leaves == self._finished_stay else "Preparing"
        if not offered_kw:
            return "SuspendedEVSE"
        return "Charging" if self.car.wants_power and not self._asleep else "SuspendedEV"

    @property
    def powered(self) -> bool:
        return not self.faults.keys() & {"reset", "blackout"}

    @property
    def presents_a_tag(self) -> bool:
        return self.status == "Preparing" and "waits_for_remote_start" not in self.quirks

    def watch(self) -> None:
        """Notice a car that has left, or one that must start with no server to ask."""
        self.now()
        if (transaction := self.memory.transaction) and transaction.stay != self.car.leaves:
            self.end("EVDisconnected")
        starts_alone = self.memory.settings["AllowOfflineTxForUnknownId"].lower() == "true"
        if starts_alone and self.powered and not self.online and self.presents_a_tag:
            self.begin(OWN_TAG)

    def begin(self, tag: str, remote_start_id: int | None = None) -> bool:
        if self.status != "Preparing":
            return False
        self.memory.transaction = Transaction(
            id=str(uuid.uuid4()),
            tag=tag,
            began=self.car.time,
            stay=self.car.leaves,
            remote_start_id=remote_start_id,
        )
        self._home.settle()
        self.note("started")
        return True

    def end(self, reason: Reason) -> None:
        """After a stop by the server, nothing restarts until the car is plugged in again."""
        self.note("ended", reason)
        if reason in ("Remote", "DeAuthorized"):
            self._finished_stay = self.car.leaves
        self.memory.transaction = None
        self.memory.profiles = [p for p in self.memory.profiles if p.purpose != "transaction"]
        self._asleep = self._runaway = False
        self._home.settle()

    def note(self, kind: Literal["started", "sampled", "ended"], reason: Reason | None = None) -> None:
        """Queue a notice of how the transaction stands. Only the last few samples wait for a server."""
        if notice := self.notice(kind, reason):
            samples = [queued for queued in self.outbox if queued.kind == "sampled"]
            if kind == "sampled" and len(samples) >= _KEPT_SAMPLES:
                self.outbox.remove(samples[0])
            self.outbox.append(notice)

    def notice(self, kind: Literal["started", "sampled", "ended"], reason: Reason | None) -> Notice | None:
        if (transaction := self.memory.transaction) is None:
            return None
        time, flow = self.car.time, self._home.ev
        offered_kw = self._offer(time)[0]
        return Notice(
            kind, transaction, time, flow.power_kw, offered_kw, flow.import_kwh, not self.online, reason
        )

    def reboot(self) -> None:
        """The home must be up to date. The transaction is lost; settings and standing profiles stay."""
        self.end("PowerLoss")
        self.booted = self.online = False
        self.boots += 1

    def set_faults(self, faults: Sequence[Fault], now: float) -> None:
        self._home.advance(now)
        was_powered = self.powered
        self.faults = {fault.kind: fault for fault in faults}
        self.quirks = self.firmware.quirks | {fault.quirk for fault in faults if fault.quirk}
        if was_powered and not self.powered:
            self.reboot()
        self._home.settle()

    def settings(self) -> dict[str, tuple[str, bool]]:
        """Each key's value, and whether it is read-only."""
        locked = "read_only_keys" in self.quirks
        return {key: (value, locked) for key, value in self.memory.settings.items()} | {
            key: (value, True) for key, value in self.firmware.fixed_settings().items()
        }

    def configure(self, key: str, value: str) -> bool:
        if accepted := not self.settings()[key][1] and self.firmware.allows(key, value):
            self.memory.settings[key] = value
        return accepted

    def install(self, profile: Profile) -> bool:
        """Whether it answers that the profile is accepted."""
        paused = self.status == "SuspendedEVSE"
        others = [p for p in self.memory.profiles if p.id != profile.id and p.place != profile.place]
        ignoring = self.faults.get("ignored_writes")
        if not self._can_hold(profile) or len(others) >= MOST_PROFILES:
            return False
        if ignoring and ignoring.writes != "stored":
            return ignoring.writes == "dropped"
        if "ignores_valid_to" in self.quirks:
            profile = profile.model_copy(update={"valid_to": None})
        self.memory.profiles = [*others, profile]
        self.profiles_written += 1
        self._runaway = False
        if paused and self._offer(self.car.time)[0]:
            self._runaway = "full_power_on_resume" in self.quirks
            self._asleep = "sleeps_when_paused" in self.quirks
        self._home.settle()
        return True

    def clear(self, matches: Callable[[Profile], bool]) -> bool:
        """Whether there was anything to clear."""
        self.now()
        before = self.memory.profiles
        self.memory.profiles = [profile for profile in before if not matches(profile)]
        self._home.settle()
        return len(self.memory.profiles) < len(before)

    def _can_hold(self, profile: Profile) -> bool:
        starts_s = [offset_s for offset_s, _ in profile.periods]
        top_level = 0 if "only_stack_level_0" in self.quirks else TOP_STACK_LEVEL
        suits_its_purpose = {
            "maximum": profile.connector == 0 and "refuses_station_maximum" not in self.quirks,
            "default": profile.connector in (0, 1),
            "transaction": profile.connector == 1
            and self.memory.transaction is not None
            and "refuses_tx_profile" not in self.quirks,
        }
        return (
            suits_its_purpose[profile.purpose]
            and 0 <= profile.stack_level <= top_level
            and 0 < len(starts_s) <= MOST_PERIODS
            and starts_s[0] == 0
            and starts_s == sorted(set(starts_s))
            and all(limit_kw >= 0 for _, limit_kw in profile.periods)
        )

    def _offer(self, time: float) -> tuple[float, float]:
        transaction = self.memory.transaction
        if transaction is None or transaction.stay != self.car.leaves:
            return 0.0, math.inf
        ignoring = self.faults.get("ignored_writes")
        if self._runaway or (ignoring and ignoring.writes == "stored"):
            return self.rating.max_kw, math.inf
        limit_kw, next_change = composite_limit(self.memory.profiles, time, transaction.began)
        # The pilot signal cannot ask for less than 6 A.
        enough = limit_kw >= self.rating.floor_kw - 1e-6
        return min(limit_kw, self.rating.max_kw) if enough else 0.0, next_change

    def _supply(self, time: float) -> tuple[float, float]:
        return (0.0, math.inf) if self._asleep else self._offer(time)
