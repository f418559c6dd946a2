"""`cobatt check`: validate site files."""

from pathlib import Path
from typing import Annotated

import typer


def check(site_file: Annotated[Path, typer.Argument(metavar="SITE.yaml")]) -> None:
    """Validate a site file."""
    from cobatt.site.file import load_site

    typer.echo(f"{site_file}: site {load_site(site_file).id} is valid")
