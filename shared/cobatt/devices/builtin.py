"""The register maps that come with cobatt."""

from functools import cache
from importlib.resources import files

from ruamel.yaml import YAML

from cobatt.devices.registermap import RegisterMap


@cache
def built_in_map(name: str) -> RegisterMap:
    text = (files(__package__) / "maps" / f"{name}.yaml").read_text(encoding="utf-8")
    return RegisterMap.model_validate(YAML(typ="safe", pure=True).load(text))
