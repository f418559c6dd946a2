"""What a fault campaign measured, in a form that adds up over several."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from statistics import median

_TIMED = {
    "ready": "/readyz passed",
    "replan": "a new plan came",
    "cars": "the limit held with every charger in hand",
    "held": "a load step was held (site time)",
    "resumed": "paused cars all charged again, given room (site time)",
}


@dataclass
class Tally:
    broken: list[str] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    """By the words that follow each in the summary."""
    series: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    recoveries: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))

    def add(self, other: "Tally") -> None:
        self.broken += other.broken
        self.counts.update(other.counts)
        for mine, theirs in ((self.series, other.series), (self.recoveries, other.recoveries)):
            for name, values in theirs.items():
                mine[name] += values

    def summary(self) -> str:
        series, lines = self.series, [""]
        if used_kwh := sum(series["used_kwh"]):
            lines += [
                f"the records hold {sum(series['recorded_kwh']) / used_kwh:.2%} of the steady home's use: "
                f"{sum(series['recorded_kwh']):.3f} of {used_kwh:.3f} kWh",
                f"the idle owner's energy moved by {max(series['idle_kwh']):.3f} kWh",
            ]
        lines += [f"{count} {what}" for what, count in self.counts.items()]
        if surges := series["guarded_kw"]:
            lines.append(f"{len(surges)} surges cut to at most {max(surges):.1f} kW")
        lines.append(f"a stopped car waited with room for {max(series['waited'], default=0):.0f} s at worst")
        for name, what in _TIMED.items():
            if seconds := series[name]:
                lines.append(f"{what} after {median(seconds):.1f} s (median), {max(seconds):.1f} s at worst")
        if loads := series["load"]:
            lines.append(
                f"{sum(series['cores']):.2f} cores used, at a load average of {median(loads):.1f} (median) "
                f"and {max(loads):.1f} at worst; the street ran up to {max(series['late']):.1f} s late"
            )
        lines.append(f"\n{'fault':18} {'times':>5} {'control back, median':>21} {'worst':>7}")
        for fault, seconds in sorted(self.recoveries.items()):
            lines.append(f"{fault:18} {len(seconds):5} {median(seconds):19.1f} s {max(seconds):5.1f} s")
        faults = sum(map(len, self.recoveries.values()))
        lines.append(f"\n{faults} faults, {len(self.broken)} promises broken")
        kinds = Counter(problem.partition(":")[0] for problem in self.broken)
        return "\n".join(lines + [f"{count:5} {kind}" for kind, count in kinds.most_common()])
