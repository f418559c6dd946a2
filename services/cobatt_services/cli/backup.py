"""`cobatt backup` and `cobatt restore`."""

from pathlib import Path
from typing import Annotated

import typer

from cobatt.errors import InputError
from cobatt_services.cli.run import DEFAULT_DATA_DIR, DataDirOption, refuse_two_stores
from cobatt_services.cli.serve import RedisOption, settings_with

FileArgument = Annotated[Path, typer.Argument(metavar="FILE", show_default=False)]


def backup(file: FileArgument, redis: RedisOption = None, data_dir: DataDirOption = None) -> None:
    """Save sites, settings, tokens, books and records to a file. The services may keep running."""
    from cobatt.bus.backup import write_backup
    from cobatt_services.cli.store import on_store

    url, folder = settings_with(redis_url=redis).redis_url, data_dir or DEFAULT_DATA_DIR
    refuse_two_stores(url, data_dir)
    if not url and not (folder / "url").exists():
        raise InputError(f"{folder} holds no data of cobatt's; give --data-dir or --redis")
    print(f"Saved {on_store(url, folder, lambda bus: write_backup(bus, file))} site(s) to {file}.")


def restore(file: FileArgument, redis: RedisOption = None, data_dir: DataDirOption = None) -> None:
    """Load a backup into an empty store, with the services stopped."""
    from cobatt.bus.backup import check_backup, restore_backup
    from cobatt_services.cli.store import on_store

    url = settings_with(redis_url=redis).redis_url
    refuse_two_stores(url, data_dir)
    check_backup(file)
    sites = on_store(url, data_dir or DEFAULT_DATA_DIR, lambda bus: restore_backup(bus, file))
    print(f"Restored {sites} site(s).")
