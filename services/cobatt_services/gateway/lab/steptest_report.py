"""A step test's outcome as text, JSON and a plot."""

from collections.abc import Iterator
from typing import Any

from plotly.graph_objects import Figure, Scatter

from cobatt.writing.charts import chart_page
from cobatt_services.gateway.lab.steptest import Outcome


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
    if outcome.failure:
        yield f"The test ended early: {outcome.failure}"


def table(outcome: Outcome) -> Iterator[str]:
    yield f"{'Setpoint kW':>12} {'Measured kW':>12} {'Response s':>11}"
    for step in outcome.scored:
        response = "never" if step.response_s is None else f"{step.response_s:.2f}"
        yield f"{step.setpoint_kw:>12.4g} {step.samples[-1][1]:>12.4g} {response:>11}"


def page(outcome: Outcome, title: str) -> str:
    samples = [sample for step in outcome.steps for sample in step.samples]
    asked = [(step.start_s, step.setpoint_kw) for step in outcome.steps]
    asked.append((max(samples[-1][0], asked[-1][0]), asked[-1][1]))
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
    return chart_page(title, list(summary(outcome)), figure)
