"""A step test's outcome as text, JSON and a plot."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from plotly.graph_objects import Figure, Scatter

from cobatt.writing.charts import chart_page
from cobatt_services.gateway.lab.outcome import FailSafe, Outcome
from cobatt_services.gateway.lab.probe import Finding


def as_json(outcome: Outcome) -> dict[str, Any]:
    return {
        "response_s": outcome.response_s,
        "rmse_kw": outcome.rmse_kw,
        "settled_rmse_kw": outcome.settled_rmse_kw,
        "steps": [
            {"setpoint_kw": step.setpoint_kw, "response_s": step.response_s} for step in outcome.scored
        ],
        "completed": outcome.failure is None,
        "released": outcome.release_failure is None,
        "fail_safe": outcome.fail_safe
        and {"timer_s": outcome.fail_safe.timer_s, "ended_after_s": outcome.fail_safe.ended_after_s},
    }


def summary(outcome: Outcome) -> Iterator[str]:
    if outcome.response_s is not None:
        yield f"Response time: {outcome.response_s:.2f} s at the slowest, to stay within 10 % of the step."
    elif outcome.mirrored:
        yield "The power reads opposite to the setpoint. Check the signs in the profile."
    elif outcome.scored:
        yield (
            "Not every step settled. Try a longer --hold-s, and check that the battery is neither full nor "
            "empty and that its mode allows remote control."
        )
    if outcome.rmse_kw is not None:
        settled = (
            "" if outcome.settled_rmse_kw is None else f", {outcome.settled_rmse_kw:.3g} kW once settled"
        )
        yield f"RMSE: {outcome.rmse_kw:.3g} kW in all{settled}."
    if outcome.fail_safe:
        yield _fail_safe(outcome.fail_safe)
    if outcome.failure:
        yield f"The test ended early: {outcome.failure}"


def _fail_safe(test: FailSafe) -> str:
    promise = f"its timer is {test.timer_s:g} s" if test.timer_s else "its profile has no timer"
    if test.ended_after_s is None:
        return f"Fail-safe: THE POWER DID NOT END in {test.watched_s:.0f} s with nothing written; {promise}."
    return f"Fail-safe: the power ended {test.ended_after_s:.1f} s after the last write; {promise}."


def _rows(outcome: Outcome) -> Iterator[tuple[str, str, str]]:
    yield "Setpoint kW", "Measured kW", "Response s"
    for step in outcome.scored:
        response = "never" if step.response_s is None else f"{step.response_s:.2f}"
        yield f"{step.setpoint_kw:.4g}", f"{step.samples[-1][1]:.4g}", response


def table(outcome: Outcome) -> Iterator[str]:
    return (f"{asked:>12} {measured:>12} {response:>11}" for asked, measured, response in _rows(outcome))


def page(outcome: Outcome, found: Finding, began: datetime) -> str:
    steps = [*outcome.steps, *([outcome.fail_safe.step] if outcome.fail_safe else [])]
    samples = [sample for step in steps for sample in step.samples]
    asked = [(step.start_s, step.setpoint_kw) for step in steps]
    last_s = outcome.fail_safe.silent_from_s if outcome.fail_safe else samples[-1][0]
    asked.append((max(last_s, asked[-1][0]), asked[-1][1]))
    figure = Figure(
        [
            Scatter(
                x=[t for t, _ in asked],
                y=[kw for _, kw in asked],
                name="Setpoint",
                mode="lines",
                line_shape="hv",
            ),
            Scatter(
                x=[t for t, _ in samples],
                y=[kw for _, kw in samples],
                name="Measured",
                mode="lines+markers",
                marker_size=3,
            ),
        ]
    )
    figure.update_layout(
        template="plotly_white", xaxis_title="Seconds", yaxis_title="kW, positive when charging"
    )
    device = found.device
    profile = device.profile if isinstance(device.profile, str) else device.profile.name
    tested = (
        f"Tested on {began:%Y-%m-%d at %H:%M %Z}, at {device.url}, unit {device.unit}, profile {profile}."
    )
    chart = chart_page(f"Step test of {found.name}", [tested, *summary(outcome)], figure)
    head, *rows = _rows(outcome)
    cells = [_cells("th", head), *(_cells("td", row) for row in rows)]
    before, end, after = chart.rpartition("</body>")
    return f'{before}<table cellpadding="6" style="text-align: right">{"".join(cells)}</table>{end}{after}'


def _cells(tag: str, row: tuple[str, ...]) -> str:
    return f"<tr>{''.join(f'<{tag}>{cell}</{tag}>' for cell in row)}</tr>"
