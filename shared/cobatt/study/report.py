"""A study as one HTML file that needs no network."""

from os import PathLike
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from cobatt.errors import InputError
from cobatt.study import figures
from cobatt.study.results import Study
from cobatt.study.summary import change_text, describe, factory_row, shown_figures, summarise
from cobatt.writing.charts import chart_html, plotly_script


def write_report(study: Study, path: str | PathLike[str]) -> None:
    """Write the study's table, charts and statements to `path`."""
    rows = summarise(study)
    charts = {
        "bills": figures.bills_chart(rows),
        "flow": figures.flow_chart(study, rows),
        "hot_spot": figures.hot_spot_chart(study, rows),
        "ageing": figures.ageing_chart(study, rows),
        "trials": figures.trials_chart(rows),
        "sweep": figures.sweep_chart(rows),
        "fractions": figures.fractions_chart(study, rows),
    }
    templates = Environment(
        loader=PackageLoader("cobatt.study", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    templates.filters["money"] = "{:z,.2f}".format
    page = templates.get_template("report.html").render(
        study=study,
        description=describe(study),
        rows=rows,
        factory=factory_row(rows),
        figures=shown_figures(study),
        change_text=change_text,
        plotly=plotly_script(),
        charts={name: chart_html(chart, name) for name, chart in charts.items() if chart is not None},
    )
    try:
        Path(path).write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write the report to {path}: {error.strerror}") from None
