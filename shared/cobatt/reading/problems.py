"""Pydantic's errors as a person needs them: one field and one plain message for each mistake."""

import difflib
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

from pydantic import ValidationError, WrapValidator
from pydantic_core import InitErrorDetails, PydanticCustomError

from cobatt.reading.shapes import Shape
from cobatt.reading.text import quote

Place = tuple[str | int, ...]
"""The keys and indexes that lead to a value."""

_EXPECTED = {
    "string_type": "text",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "float_type": "a number",
    "float_parsing": "a number",
    "finite_number": "a finite number",
    "list_type": "a list",
    "tuple_type": "a list",
    "dict_type": "keys and values",
    "model_type": "keys and values",
    "model_attributes_type": "keys and values",
}
_MAX_SUGGESTIONS = 50


@dataclass(frozen=True)
class Problem:
    place: Place
    message: str

    @property
    def field(self) -> str:
        return field_name(self.place)

    def __str__(self) -> str:
        return f"{self.field}: {self.message}" if self.place else self.message


class _Error(NamedTuple):
    place: Place
    branches: tuple[tuple[Place, str | int], ...]
    """For each union on the way: where it is, and which member pydantic was trying."""
    details: Mapping[str, Any]


def field_name(place: Place) -> str:
    """Such as `homes[2].meter.url`; empty for the whole document."""
    parts = (
        f"[{part}]" if isinstance(part, int) else f".{part if _is_plain(part) else quote(part)}"
        for part in place
    )
    return "".join(parts).removeprefix(".")


def find_problems(errors: Iterable[Mapping[str, Any]], data: object, model: Any = None) -> list[Problem]:
    """Explain `ValidationError.errors()` for the `data` that was validated.

    Given the `model` (or any annotation) too, a misspelt key is matched to the key that was meant.
    """
    found = _likeliest([_locate(details, data) for details in errors], 0)
    parents = {error.place[:length] for error in found for length in range(len(error.place))}
    by_place: dict[Place, list[Mapping[str, Any]]] = defaultdict(list)
    for error in found:
        # A list whose every item is wrong is also reported as too short.
        if not (error.details["type"] == "too_short" and error.place in parents):
            by_place[error.place].append(error.details)
    problems: list[Problem] = []
    meant = set()
    for place, group in by_place.items():
        if group[0]["type"] == "extra_forbidden":
            known = reduce(Shape.inside, place[:-1], Shape.of(model)).keys
            close = closest(str(place[-1]), known) if len(problems) < _MAX_SUGGESTIONS else None
            meant.add((*place[:-1], close))
            problems.append(Problem(place, _unknown_key(str(place[-1]), close, known)))
        else:
            problems.append(Problem(place, _message(group)))
    return [p for p in problems if not (p.place in meant and by_place[p.place][0]["type"] == "missing")]


def refuse(problems: Sequence[Problem]) -> None:
    """From inside a model's validator, raise problems that belong to places within the model."""
    if problems:
        errors = [
            InitErrorDetails(
                type=PydanticCustomError("conflict", "{message}", {"message": problem.message}),
                loc=problem.place,
                input=None,
            )
            for problem in problems
        ]
        raise ValidationError.from_exception_data("conflicts", errors)


def explained(expected: str) -> WrapValidator:
    """For an annotation whose pattern would otherwise be shown to the user as it stands."""

    def validate(value: object, handler: Callable[[object], object]) -> object:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(f"should be {expected}, not {_given(value)}") from None

    return WrapValidator(validate)


def closest(word: str, known: Sequence[str]) -> str | None:
    """What `word` was probably meant to be."""
    word = word[:100].lower()
    longer = [name for name in known if name.startswith(word + "_")]
    return next(iter(longer or difflib.get_close_matches(word, known, n=1, cutoff=0.7)), None)


def _is_plain(key: str) -> bool:
    return 0 < len(key) <= 60 and key.isprintable()


def _locate(details: Mapping[str, Any], data: object) -> _Error:
    """Pydantic mixes the names of union members into a location. They are the parts not in the data."""
    if details["type"] == "json_invalid":
        return _Error(tuple(details["loc"][:-1]), (), details)
    place: Place = ()
    branches = []
    for index, part in enumerate(details["loc"], 1):
        if (isinstance(data, Mapping) and part in data) or (
            isinstance(data, list | tuple) and isinstance(part, int) and part < len(data)
        ):
            place, data = (*place, part), data[part]
        elif index == len(details["loc"]) and details["type"] in ("missing", "conflict"):
            place = (*place, part)
        else:
            branches.append((place, part))
    return _Error(place, tuple(branches), details)


def _likeliest(errors: list[_Error], depth: int) -> list[_Error]:
    """For each union, keep the errors of the member that the writer was aiming at."""
    kept = []
    unions: dict[Place, dict[str | int, list[_Error]]] = defaultdict(lambda: defaultdict(list))
    for error in errors:
        if len(error.branches) > depth:
            place, member = error.branches[depth]
            unions[place][member].append(error)
        else:
            kept.append(error)
    for place, members in unions.items():
        attempts = [_likeliest(attempt, depth + 1) for attempt in members.values()]
        near = [attempt for attempt in attempts if not all(_wrong_kind(e, place) for e in attempt)]
        near.sort(key=len)
        kept += near[0] if near else [error for attempt in attempts for error in attempt]
    return kept


def _wrong_kind(error: _Error, place: Place) -> bool:
    return error.place == place and _expected(error.details) is not None


def _expected(details: Mapping[str, Any]) -> str | None:
    if details["type"] == "literal_error":
        return str(details["ctx"]["expected"])
    return _EXPECTED.get(details["type"])


def _unknown_key(key: str, close: str | None, known: Sequence[str]) -> str:
    if close:
        return f"is not a known key; did you mean {close!r}?"
    if key.isdigit():
        return "is not a known key; between braces, write a number with a decimal point, not a comma"
    return f"is not a known key; the keys here are {', '.join(known)}" if known else "is not a known key"


def _message(group: Sequence[Mapping[str, Any]]) -> str:
    details = group[0]
    kind, context, given = details["type"], details.get("ctx", {}), _given(details.get("input"))
    if _expected(details):
        expected = " or ".join(dict.fromkeys(filter(None, map(_expected, group))))
        return f"should be {expected}, not {given}"
    if kind == "missing":
        return "is required"
    if kind == "too_short":
        least = context["min_length"]
        return "should not be empty" if least == 1 else f"should have at least {least} entries"
    if kind == "too_long":
        return f"should have at most {context['max_length']} entries"
    message = str(details["msg"]).removeprefix("Value error, ")
    if plain := re.match(r"(?:Input|String) (should .*)", message):
        return f"{plain[1]}, not {given}"
    return message


def _given(value: object) -> str:
    if value is None:
        return "empty"
    if isinstance(value, Mapping):
        return "keys and values"
    if isinstance(value, list | tuple):
        return "a list"
    return quote(value) if isinstance(value, str) else quote(value)[1:-1].lower()
