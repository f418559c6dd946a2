"""The site file, with the tariffs and register maps that it names as files written out."""

from collections.abc import Callable, Collection, Iterator
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from cobatt.devices.registermap import PROFILE_NAMES, RegisterMap
from cobatt.errors import InputError
from cobatt.reading.documents import Document, open_document, read_document
from cobatt.reading.problems import Place, Problem, closest
from cobatt.reading.text import exists, quote
from cobatt.site.model import Site
from cobatt.tariff.builtin import BUILT_IN_TARIFFS
from cobatt.tariff.file import load_tariff

_DEVICE_KEYS = ("meter", "solar_meter", "ev_meter", "device")


def load_site(path: str | PathLike[str]) -> Site:
    """Read a site file. An `InputError` lists each mistake with its line and field.

    Tariff files and register maps are found relative to the site file, and the result holds
    their contents, never their paths.
    """
    return open_site(Path(path))[0]


def open_site(path: Path) -> tuple[Site, Document]:
    """The site, and the document that knows the line of each of its fields."""
    document = open_document(path, Site)
    loaders = {
        "tariff": _loader(path.parent, "tariff", BUILT_IN_TARIFFS, load_tariff),
        "profile": _loader(path.parent, "profile", PROFILE_NAMES, lambda p: read_document(p, RegisterMap)),
    }
    problems = []
    for place, parent, key in _references(document.data, ()):
        found = loaders[key](parent[key])
        if isinstance(found, InputError):
            problems.append(Problem((*place, key), str(found)))
        else:
            parent[key] = found
    return document.validate(Site, problems), document


def _references(data: Any, place: Place) -> Iterator[tuple[Place, dict[str, Any], str]]:
    """Each mapping that holds a name which may be a file's, with its place and the name's key."""
    if isinstance(data, list):
        for index, item in enumerate(data):
            yield from _references(item, (*place, index))
    elif isinstance(data, dict):
        key = "profile" if place and place[-1] in _DEVICE_KEYS else "tariff"
        if isinstance(data.get(key), str):
            yield place, data, key
        for inner in ("homes", "transformer", "batteries", *_DEVICE_KEYS):
            yield from _references(data.get(inner), (*place, inner))


def _loader(
    folder: Path, kind: str, built_in: Collection[str], read: Callable[[Path], BaseModel]
) -> Callable[[str], str | BaseModel | InputError]:
    """Reads each file once, however many homes name it, and whether or not it is sound."""

    @cache
    def load(name: str) -> str | BaseModel | InputError:
        if name.lower() in built_in:
            return name.lower()
        path = folder / name.replace("\\", "/")
        if not name or not exists(path):
            close = closest(name, list(built_in))
            hint = f"did you mean {close!r}?" if close else f"the built-in ones are {', '.join(built_in)}"
            return InputError(f"{quote(name)} is neither a built-in {kind} nor a file in {folder}/; {hint}")
        try:
            return read(path)
        except InputError as error:
            return error

    return load
