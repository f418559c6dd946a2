"""The flags that settle what a profiles file leaves open, for every command that reads one."""

from typing import Annotated

import typer

from cobatt.profiles.options import DateOrder, Units

_PANEL = "Reading the file"

UnitsFlag = Annotated[
    Units | None,
    typer.Option(
        "--units",
        case_sensitive=False,
        help="The unit of columns whose headings give none.",
        rich_help_panel=_PANEL,
    ),
]
DateOrderFlag = Annotated[
    DateOrder | None,
    typer.Option(
        "--date-order",
        case_sensitive=False,
        help="Whether 01/02/2024 is day first (dmy) or month first (mdy), where the file leaves it open.",
        rich_help_panel=_PANEL,
    ),
]
