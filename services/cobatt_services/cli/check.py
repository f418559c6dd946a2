"""`cobatt check`: validate site files."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cobatt.errors import InputError

if TYPE_CHECKING:
    from cobatt.site.model import Site


def check(
    site_files: Annotated[list[Path], typer.Argument(metavar="SITE.yaml...", help="One or more site files.")],
) -> None:
    """Validate site files, and warn of what would not run live. No device is contacted."""
    for path, site in read_sites(site_files):
        batteries = sum(len(home.batteries) for home in site.homes)
        typer.echo(f"{path}: {site.id} is valid (homes: {len(site.homes)}, batteries: {batteries})")


def read_sites(site_files: list[Path]) -> Iterator[tuple[Path, "Site"]]:
    """Each valid site, with its warnings printed. The errors of all the others are raised at the end."""
    from cobatt.site.file import open_site
    from cobatt.site.readiness import site_warnings

    errors = []
    files_by_id: dict[str, Path] = {}
    for path in site_files:
        try:
            site, document = open_site(path)
        except InputError as error:
            errors.append(str(error))
            continue
        if files_by_id.setdefault(site.id, path) != path:
            errors.append(f"{path}: id: {site.id!r} is already the id of the site in {files_by_id[site.id]}")
            continue
        for warning in document.describe(site_warnings(site)):
            typer.echo(f"warning: {warning}", err=True)
        yield path, site
    if errors:
        raise InputError("\n".join(errors))
