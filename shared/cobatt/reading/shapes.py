"""What a pydantic model expects at each place in a document."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

_LISTS = (list, tuple, set, frozenset)


@dataclass(frozen=True)
class Shape:
    """The types allowed at one place, with unions flattened. None at all means that anything goes."""

    kinds: tuple[Any, ...] = ()

    @staticmethod
    def of(*annotations: Any) -> "Shape":
        return Shape(tuple(kind for annotation in annotations for kind in _flatten(annotation)))

    def inside(self, key: str | int) -> "Shape":
        """The shape of the value under a key or at an index."""
        found: list[Any] = []
        for kind in self.kinds:
            origin, arguments = get_origin(kind), get_args(kind)
            if isinstance(key, str) and key in _fields(kind):
                found.append(_fields(kind)[key])
            elif isinstance(origin, type) and issubclass(origin, Mapping):
                found.extend(arguments[1:])
            elif origin is not None and origin is not Literal and isinstance(key, int):
                found.extend(argument for argument in arguments if argument is not Ellipsis)
        return Shape.of(*found)

    @property
    def keys(self) -> list[str]:
        return [key for kind in self.kinds for key in _fields(kind)]

    @property
    def choices(self) -> list[Any]:
        return [choice for kind in self.kinds if get_origin(kind) is Literal for choice in get_args(kind)]

    @property
    def is_list(self) -> bool:
        return bool(self.kinds) and all(get_origin(kind) in _LISTS for kind in self.kinds)

    @property
    def is_number(self) -> bool:
        kinds = [kind for kind in self.kinds if kind is not NoneType]
        return bool(kinds) and all(kind in (int, float) for kind in kinds)

    @property
    def is_text(self) -> bool:
        """Whether a bare `12` or `true` here can only be meant as text."""
        return str in self.kinds and not any(kind in (int, float, bool) for kind in self.kinds)


def _flatten(annotation: Any) -> Iterator[Any]:
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from _flatten(get_args(annotation)[0])
    elif origin in (Union, UnionType):
        for member in get_args(annotation):
            yield from _flatten(member)
    else:
        yield annotation


def _fields(kind: Any) -> Mapping[str, Any]:
    is_model = get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)
    return _model_fields(kind) if is_model else {}


@cache
def _model_fields(model: type[BaseModel]) -> Mapping[str, Any]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}
