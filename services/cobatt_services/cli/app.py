"""The table of commands."""

import importlib
import importlib.util

import typer

app = typer.Typer(
    help="Run the home batteries behind a transformer as one battery.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


@app.callback()
def _options() -> None:
    pass


for _name in ("demo", "run", "serve", "check", "study", "probe", "steptest", "simulate"):
    if importlib.util.find_spec(f"cobatt_services.cli.{_name}"):
        app.command(_name)(getattr(importlib.import_module(f"cobatt_services.cli.{_name}"), _name))
