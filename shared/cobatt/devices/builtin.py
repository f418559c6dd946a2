"""The register maps, and the SunSpec makers' quirks, that come with cobatt."""

from functools import cache
from importlib.resources import files
from typing import Any

from ruamel.yaml import YAML

from cobatt.devices.quirks import QuirkEntry, Quirks
from cobatt.devices.registermap import SUNSPEC, RegisterMap


@cache
def built_in_map(name: str) -> RegisterMap:
    return RegisterMap.model_validate(_load(name))


def quirks_of(manufacturer: str | None, model: str | None) -> Quirks:
    found: dict[str, Any] = {}
    for entry in _quirk_entries():
        if entry.matches(manufacturer or "", model or ""):
            found |= entry.quirks.model_dump(exclude_unset=True)
    return Quirks(**found)


@cache
def _quirk_entries() -> list[QuirkEntry]:
    return [QuirkEntry.model_validate(entry) for entry in _load(SUNSPEC)]


def _load(name: str) -> Any:
    text = (files(__package__) / "maps" / f"{name}.yaml").read_text(encoding="utf-8")
    return YAML(typ="safe", pure=True).load(text)
