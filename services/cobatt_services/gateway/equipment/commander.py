"""Taking control of a battery, commanding it, and giving it back as it was found."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from cobatt.devices.registermap import LONGEST_CAP_S, POWERS, Control, Variable, Write
from cobatt.devices.registers import Image
from cobatt_services.gateway.drivers.battery_reader import Ratings
from cobatt_services.gateway.drivers.driver import Driver
from cobatt_services.gateway.equipment.saved_state import NotStored, Save, SavedState
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.modbus.errors import DeviceError, Refused
from cobatt_services.gateway.modbus.link import Fresh

_TIMER_TICKS = 15
"""The device's timer outlasts this many ticks, so that it ends a setpoint only when the gateway cannot."""
_ROUNDING = 0.01
"""A device may round a power by this share as it stores it."""
_TIMER_STRIKES = 3


class Bounds(NamedTuple):
    """Both are positive."""

    charge_kw: float
    discharge_kw: float


def rated(ratings: Ratings, otherwise: Bounds) -> Bounds:
    """What the device says that it can do, where it says."""
    own = ratings.max_charge_kw, ratings.max_discharge_kw
    return Bounds(*(other_kw if kw is None else kw for kw, other_kw in zip(own, otherwise, strict=True)))


class _Step(NamedTuple):
    write: Write
    words: list[int]


class Commander:
    def __init__(
        self, driver: Driver, control: Control, saved: SavedState, save: Save, timing: Timing
    ) -> None:
        self.control = control
        self._driver, self._saved, self._save, self._timing = driver, saved, save, timing
        writes = (*control.commands, *control.release)
        self._changed = sorted({address for write in writes for address in write.places})
        if saved.found and saved.changed != self._changed:
            saved.found = {}
        # A register that cannot be read may still have a scale that must be.
        scales = [write.times for write in writes] + [write.exponent for write in writes]
        self._scan = driver.scan(*(w for w in writes if w.read_back), *scales, control.timer_left_s)
        self._expected: dict[int, _Step] = {}
        self._confirmed: dict[int, list[int]] = {}
        self.reverted = False
        """Whether the last read-back found a setting changed that an earlier one had found held."""
        self._timer_strikes = 0
        self.power_kw: float | None = None
        """The setpoint that the device has acknowledged."""
        self.written_at = self._kept_alive_at = -math.inf
        self._grid_charging = True

    def allow_grid_charging(self, allowed: bool) -> None:
        """A change that touches a switch of the device's makes the next command start from the setup."""
        if allowed != self._grid_charging and self.control.grid_switches:
            self.power_kw, self._expected, self._confirmed = None, {}, {}
        self._grid_charging = allowed

    @property
    def held(self) -> bool:
        """Whether a release is owed, perhaps since an earlier run."""
        return self._saved.found is not None

    @property
    def timer_s(self) -> float | None:
        if self.control.timer_s is None:
            return None
        timer_s = self._timing.at_least(self.control.timer_s, _TIMER_TICKS)
        return (
            min(timer_s, self._timing.at_least(LONGEST_CAP_S, 4)) if self.control.holds_off_grid else timer_s
        )

    @property
    def has_timer(self) -> bool:
        return self.control.timer_s is not None and self._timer_strikes < _TIMER_STRIKES

    @property
    def endangers_backup(self) -> bool:
        """Whether a setpoint could leave the home dark in a blackout, with nothing to end it."""
        return self.control.holds_off_grid and not self.has_timer

    @property
    def keep_alive_due(self) -> bool:
        control, timer_s = self.control, self.timer_s
        period_s = control.keep_alive_s or (timer_s / 3 if timer_s else math.inf)
        if timer_s:
            period_s = min(period_s, timer_s - 2 * self._timing.tick_s)
        return self.power_kw is not None and self._timing.uptime() - self._kept_alive_at >= period_s

    def as_found(self) -> Image:
        if self._saved.found is None:
            return self._driver.image
        image = dict(self._driver.image)
        for address in self._changed:
            image.pop(address, None)
        return image | self._saved.found

    async def take(self) -> None:
        """Note what is there, unless that is known already. Nothing is written."""
        await self._scan.read(self._driver.image)
        if self.held:
            return
        found = self._restorable()
        await self._scan.read(self._driver.image)
        if found != self._restorable():  # One bad reply must not be what is later written back.
            raise DeviceError("its settings changed between two reads")
        self._saved.found = found
        self._saved.changed, self._saved.outlasts = self._changed, not self.has_timer
        if not await self._save():
            self._saved.found = None
            raise NotStored

    async def command(self, power_kw: float, bounds: Bounds, fresh: Fresh | None = None) -> None:
        """After `take`. Raises `Expired` rather than send anything once `fresh` is false."""
        control, first = self.control, self.power_kw is None
        values = self._values(power_kw, bounds)
        steps = self._steps(self._sequence(power_kw), values)
        # Without a heartbeat of its own, the setpoint is what restarts the timer.
        heartbeat = [step for step in self._steps(control.keep_alive, values) if step not in steps]
        renews = first or self.keep_alive_due or not heartbeat
        if renews:
            steps += heartbeat
        setup = self._steps(self._setup, values) if first else []
        undo = self._switch_back() if first and not self._grid_charging else []
        now = self._timing.uptime()
        if control.flash:
            self._saved.count_write(self._timing.time())
        await self._send([step for step in (*undo, *setup) if not self._holds(step)], fresh)
        await self._send(steps, fresh)
        self._expected |= {step.write.address: step for step in (*setup, *steps)}
        self.power_kw, self.written_at = power_kw, now
        if renews:
            self._kept_alive_at = now
        if control.flash:
            await self._save()

    async def keep_alive(self, bounds: Bounds, fresh: Fresh | None = None) -> None:
        if self.power_kw is None:
            return
        if self.control.flash and self.control.keep_alive:
            now = self._timing.uptime()
            await self._send(self._steps(self.control.keep_alive, self._values(self.power_kw, bounds)), fresh)
            self._kept_alive_at = now
        else:
            await self.command(self.power_kw, bounds, fresh)

    async def read_back(self) -> bool:
        """Whether the device holds what was written. If not, the next command starts from the setup."""
        image = self._driver.image
        await self._scan.read(image)
        lost = [step for step in self._expected.values() if self._differs(step)]
        wrong = {step.write.value for step in lost}
        self.reverted = any(self._confirmed.get(step.write.address) == step.words for step in lost)
        self._confirmed = {at: step.words for at, step in self._expected.items() if step not in lost}
        if wrong <= {"timer_s"}:
            stopped = self.control.timer_left_s is not None and self.control.timer_left_s.read(image) == 0
            self._timer_strikes = self._timer_strikes + 1 if wrong or stopped else 0
            if wrong and self.has_timer:
                self.power_kw = None
            return True
        self.power_kw = None
        return False

    async def seems_commanded(self) -> bool:
        """Only reads. A device is out of cobatt's hands once the last setting that took control is undone."""
        await self._scan.read(self._driver.image)
        return not any(map(self._differs, self._steps(self._marks[-1:], {})))

    async def release(self, bounds: Bounds) -> None:
        """Raises `DeviceError`, with the release still owed, unless the device is seen to have taken it.

        `bounds` are what the battery may do on its own, which can be more than cobatt may ask of it.
        """
        commanding, self.power_kw = self.power_kw is not None, None
        self._expected, self._confirmed = {}, {}
        image, first = self._driver.image, self.control.release[0]
        stop: list[_Step] = []
        if commanding and self.control.flash and first.value != "found":
            # In a blackout a slow link must not keep the stop waiting behind the reads.
            stop = self._steps([first], self._values(0.0, bounds))
        refusals = await self._insist(stop)
        if self.control.flash or not image.keys() >= set(self._changed):
            await self._scan.read(image)
        steps = self._release_steps(bounds)
        refusals += [refusal for run in self._runs(steps[len(stop) :]) for refusal in await self._insist(run)]
        if self.control.flash and len(refusals) < len(steps):
            self._saved.count_write(self._timing.time())
        await self._scan.read(image)
        for step in {step.write.address: step for step in steps}.values():
            if self._differs(step) and step.write.raw(image) is not None:
                raise refusals[0] if refusals else DeviceError(f"register {step.write.address} ignored it")
        if refusals and not all(step.write.read_back for step in steps):
            raise refusals[0]
        self._saved.found = None
        await self._save()

    async def _insist(self, run: list[_Step]) -> list[Refused]:
        """Write all that the device will take: one refused step must not keep the command in force."""
        try:
            await self._send(run, None)
        except Refused as refusal:
            if len(run) == 1:
                return [refusal]
            return [refusal for step in run for refusal in await self._insist([step])]
        return []

    def _restorable(self) -> dict[int, int]:
        image = {} if self._is_left_over() else self._driver.image
        restored = [w for w in self.control.release if w.value == "found" and w.raw(image) is not None]
        return {address: image[address] for write in restored for address in write.places}

    def _release_steps(self, bounds: Bounds) -> list[_Step]:
        found, values = self._saved.found or {}, self._values(0.0, bounds)
        steps: list[_Step] = []
        # Where grid charging is forbidden, a switch that someone has turned off meanwhile stays off.
        switches = [] if self._grid_charging else self._steps(self.control.grid_switches, {})
        untouched = {step.write.address for step in switches if not self._holds(step)}
        for write in self.control.release:
            if write.address in untouched:
                continue
            if write.value != "found":
                steps += self._steps([write], values)
                continue
            if write.address in found:
                step = _Step(write, [found[address] for address in write.places])
            elif write.fallback is not None:
                step = self._step(write, write.fallback, values)
            else:
                continue
            earlier = [words for other, words in steps if other.address == write.address]
            known = self.control.flash or all(w.address != write.address for w in self.control.commands)
            needless = earlier[-1] == step.words if earlier else known and self._holds(step)
            if not needless:
                steps.append(step)
        return steps

    @property
    def _setup(self) -> list[Write]:
        return [write for write in self.control.setup if self._grid_charging or not write.grid_charging]

    def _switch_back(self) -> list[_Step]:
        """What undoes grid charging that cobatt switched on before the site forbade it."""
        found = self._saved.found or {}
        return [
            _Step(write, [found[address] for address in write.places])
            for write, words in self._steps(self.control.grid_switches, {})
            if write.address in found and self._holds(_Step(write, words))
        ]

    def _is_left_over(self) -> bool:
        """Whether the device is still under a command of cobatt's whose saved state was lost."""
        timers = [write for write in self.control.commands if write.value == "timer_s" and write.read_back]
        steps = self._steps([*timers, *self._marks], {"timer_s": self.timer_s or 0.0})
        return bool(timers) and all(map(self._holds, steps))

    @property
    def _marks(self) -> list[Write]:
        """The settings that can be read back, and that are the same under every command."""
        control = self.control
        shared = (*self._setup, *control.setpoint, *(w for w in control.charge if w in control.discharge))
        last = {write.address: write for write in shared}.values()
        return [write for write in last if isinstance(write.value, float) and write.read_back]

    def _sequence(self, power_kw: float) -> Sequence[Write]:
        control = self.control
        if power_kw == 0 and control.idle:
            return control.idle
        return control.setpoint or (control.charge if power_kw >= 0 else control.discharge)

    def _values(self, power_kw: float, bounds: Bounds) -> dict[Variable, float]:
        # A device with commands named charge and discharge cannot have their signs the wrong way round.
        power_w = 1000 * power_kw * (self._driver.sign if self.control.setpoint else 1.0)
        return {
            "power_w": power_w,
            "charge_w": max(power_w, 0.0),
            "discharge_w": max(-power_w, 0.0),
            "max_charge_w": 1000 * bounds.charge_kw,
            "max_discharge_w": 1000 * bounds.discharge_kw,
            "timer_s": self.timer_s or 0.0,
        }

    def _steps(self, writes: Iterable[Write], values: Mapping[Variable, float]) -> list[_Step]:
        return [self._step(write, write.value, values) for write in writes]

    def _step(self, write: Write, value: float | Variable, values: Mapping[Variable, float]) -> _Step:
        return _Step(write, self._driver.encode(write, values[value] if isinstance(value, str) else value))

    def _holds(self, step: _Step) -> bool:
        return step.write.read_back and [self._driver.image.get(at) for at in step.write.places] == step.words

    def _differs(self, step: _Step) -> bool:
        write, image = step.write, self._driver.image
        if not write.read_back or write.address not in image or self._holds(step):
            return False
        wanted, actual = write.raw(dict(zip(write.places, step.words, strict=True))), write.raw(image)
        if write.value not in POWERS or wanted is None or actual is None:
            return True
        return abs(actual - wanted) > _ROUNDING * abs(wanted)

    def _runs(self, steps: list[_Step]) -> list[list[_Step]]:
        runs: list[list[_Step]] = []
        for step in steps:
            if runs and runs[-1][-1].write.places.stop == step.write.address and self._may_join(runs[-1]):
                runs[-1].append(step)
            else:
                runs.append([step])
        return runs

    def _may_join(self, run: list[_Step]) -> bool:
        return not self.control.single_writes and len(run) < 30  # 30 of the widest type fit in one request

    async def _send(self, steps: list[_Step], fresh: Fresh | None) -> None:
        for run in self._runs(steps):
            words = [word for step in run for word in step.words]
            await self._driver.unit.write(run[0].write.address, words, self.control.single_writes, fresh)
