"""What must stay true through the fault campaign, judged against the simulator's own truth."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import hiredis
import numpy as np

from cobatt.messages.setpoints import SETPOINT_TICKS, Setpoints
from cobatt.messages.status import SiteStatus
from cobatt.messages.telemetry import Telemetry
from cobatt.records import Records
from cobatt.units import HOUR_S, STEP_S
from cobatt_services.simulator.modbus.inverter import Inverter
from cobatt_services.simulator.modbus.port import Write
from cobatt_services.simulator.modbus.registers import BASE, Registers
from cobatt_services.simulator.street import Street

DEADBAND_KW = 0.06
ESTIMATE_SHARE = 0.05
"""How far a battery's booked energy may be from its true energy, as a share of its capacity."""


class SetpointWatch:
    """Reads the gateway's traffic with Valkey, to tell whether each write to a battery was still valid."""

    def __init__(self, now: Callable[[], float], slack_s: float) -> None:
        """`slack_s` allows for a write that was sent in time and read late."""
        self._now, self._slack_s = now, slack_s
        self._frames: dict[tuple[str, int], float] = {}
        self._valid: deque[tuple[float, Setpoints]] = deque(maxlen=3000)
        self._registers: dict[str | None, Registers] = {}
        self._reverts_at: dict[str | None, float] = {}
        self.judged = 0
        self.first_answered = math.inf
        """When the virtualizer first answered a frame."""

    def listener(self) -> Callable[[bytes], None]:
        reader = hiredis.Reader()

        def listen(data: bytes) -> None:
            reader.feed(data)
            while (message := reader.gets()) is not False:
                for text in _texts(message):
                    if b'"uptime_s"' in text:
                        self.saw_frame(Telemetry.model_validate_json(text))
                    elif b'"reserve_soc"' in text and b'"seq"' in text:
                        self.saw_setpoints(Setpoints.model_validate_json(text))

        return listen

    def saw_frame(self, frame: Telemetry) -> None:
        self._frames.setdefault((frame.run, frame.seq), self._now() + SETPOINT_TICKS * frame.tick_s)

    def saw_setpoints(self, setpoints: Setpoints) -> None:
        self.first_answered = min(self.first_answered, self._now())
        self._valid.append((self._frames[setpoints.run, setpoints.seq], setpoints))

    def judge(self, write: Write) -> Iterator[str]:
        """Replay a write on a copy of the registers; the campaign's batteries all count in whole watts."""
        registers = self._registers.setdefault(write.home, Registers(Inverter.models))
        if write.time >= self._reverts_at.get(write.home, 0.0):
            registers.set_raw("704.WSetEna", 0)
            registers.set_raw("704.WSet", 0)
        start = write.address - BASE
        registers.words[start : start + len(write.values)] = write.values
        timer_s = registers.raw("704.WSetRvrtTms") % 0xFFFFFFFF  # All ones until first written.
        self._reverts_at[write.home] = write.time + (timer_s or math.inf)
        touched = [
            start <= registers.points[name].offset < start + len(write.values)
            for name in ("704.WSetEna", "704.WSet")
        ]
        if not registers.raw("704.WSetEna") or not any(touched):
            return
        self.judged += 1
        power_kw = -registers.raw("704.WSet") / 1000
        asked = (
            setpoints.homes[str(write.home)][0].power_kw
            for expiry, setpoints in reversed(self._valid)
            if write.time <= expiry + self._slack_s
        )
        # The gateway enables control at zero, on its way to a setpoint.
        if not any(kw is not None and (power_kw == 0 or abs(kw - power_kw) <= DEADBAND_KW) for kw in asked):
            yield f"expired setpoint: {write.home} got {power_kw:.3f} kW, which nothing valid asked for"
        if not timer_s:
            yield f"no timer: {write.home} was given a setpoint that would outlive the gateway"


def _texts(message: Any) -> Iterator[bytes]:
    if isinstance(message, list):
        for part in message:
            yield from _texts(part)
    elif isinstance(message, bytes):
        yield message


def check_books(status: SiteStatus, street: Street, age_s: float) -> Iterator[str]:
    """`age_s` is how long the batteries may have moved since the status was read from them."""
    for home in status.homes:
        if not home.in_pool or not (batteries := street.home(home.id).batteries):
            continue
        whole, retained, shared = home.battery, home.retained, home.shared
        slack_kwh = ESTIMATE_SHARE * whole.capacity_kwh
        for name, part in (("retained", retained), ("shared", shared)):
            if not -slack_kwh <= part.energy_kwh <= part.capacity_kwh + slack_kwh:
                yield f"books: {home.id} has {part.energy_kwh:.2f} of {part.capacity_kwh:.2f} kWh {name}"
        true_kwh = sum(battery.energy_kwh for battery in batteries)
        if abs(whole.energy_kwh - true_kwh) > slack_kwh + whole.max_charge_kw * age_s / HOUR_S:
            yield f"books: {home.id} is booked at {whole.energy_kwh:.2f} kWh and holds {true_kwh:.2f}"


def recorded_kwh(records: Records, home: str) -> float:
    row = records.homes.index(home)
    return float(np.nansum(records.home["meter_kw"][row] * records.home["coverage"][row])) * STEP_S / HOUR_S


def check_records(
    records: Records, home: str, power_kw: float, true_s: float, steps: Sequence[tuple[float, float]]
) -> Iterator[str]:
    """`home` drew `power_kw` for `true_s`. `steps` are when the shared clock jumped, and how far."""
    column, row = records.home, records.homes.index(home)
    # Where the clock stepped back, a half hour really did last longer.
    longest = np.ones(len(records.times))
    for time, step_s in steps:
        longest[(records.times > time + step_s - STEP_S) & (records.times <= time)] += (
            max(-step_s, 0) / STEP_S
        )
    shares = np.fmax(
        np.fmax.reduce(column["coverage"]), column["meter_kw"][row] * column["coverage"][row] / power_kw
    )
    for time, share in zip(
        records.times[shares > longest + 0.02], shares[shares > longest + 0.02], strict=True
    ):
        yield f"counted twice: the half hour at {time:.0f} holds {share:.2f} half hours"
    if (kwh := recorded_kwh(records, home)) > 1.002 * power_kw * true_s / HOUR_S:
        yield f"counted twice: {kwh:.2f} kWh recorded of {power_kw * true_s / HOUR_S:.2f} used"
