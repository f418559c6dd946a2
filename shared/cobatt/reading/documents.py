"""A YAML or JSON file read into a model, with each mistake traced to its line."""

import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from cobatt.errors import InputError
from cobatt.reading.problems import Place, Problem, find_problems
from cobatt.reading.shapes import Shape
from cobatt.reading.text import LineError, decode, naming, quote, read_bytes
from cobatt.reading.yamltree import Node, parse_tree

MAX_DOCUMENT_BYTES = 1_000_000
_MAX_LISTED = 20

_DECIMAL_COMMA = re.compile(r"[-+]?(0,\d+|\d+,(\d{1,2}|\d{4,}))")
"""Not 1,500, which could be either."""

Model = TypeVar("Model", bound=BaseModel)
log = logging.getLogger(__name__)


def read_document(path: str | PathLike[str], model: type[Model]) -> Model:
    """Read a YAML 1.2 or JSON file. An `InputError` lists each mistake with its file, line and field."""
    return open_document(Path(path), model).validate(model)


@dataclass
class Document:
    """A parsed file that has not been validated yet, for a reader that must first look inside."""

    path: Path
    data: Any = None
    lines: dict[Place, int] = field(default_factory=dict)

    def validate(self, model: type[Model], earlier: Sequence[Problem] = ()) -> Model:
        """`earlier` problems are listed with the model's, in place of any at the same field."""
        try:
            value = model.model_validate(self.data)
        except ValidationError as error:
            known = {problem.place for problem in earlier}
            found = find_problems(error.errors(include_url=False), self.data, model)
            raise self.error([*earlier, *(p for p in found if p.place not in known)]) from None
        if earlier:
            raise self.error(earlier)
        return value

    def error(self, problems: Iterable[Problem]) -> InputError:
        listed = self.describe(problems)
        if len(listed) > _MAX_LISTED:
            listed[_MAX_LISTED:] = [f"and {len(listed) - _MAX_LISTED} more"]
        return InputError("\n".join(listed))

    def describe(self, problems: Iterable[Problem]) -> list[str]:
        """One line for each, in the order of the file."""
        return [f"{self.path}, line {self._line(p)}: {p}" for p in sorted(problems, key=self._line)]

    def _line(self, problem: Problem) -> int:
        place = problem.place
        while place not in self.lines:
            place = place[:-1]
        return self.lines[place]


def open_document(path: Path, model: type[BaseModel]) -> Document:
    """Parse a file, using the model to settle what YAML leaves open, such as whether 007 is text."""
    document = Document(path)
    with naming(path):
        utf8, notes = decode(read_bytes(path, MAX_DOCUMENT_BYTES))
        document.data = _convert(parse_tree(utf8.decode()), Shape.of(model), (), document.lines)
    for note in notes:
        log.warning("%s: %s", path, note)
    return document


def _convert(node: Node, shape: Shape, place: Place, lines: dict[Place, int]) -> Any:
    lines[place] = node.line
    if isinstance(node.value, str):
        return _scalar(node.value, node.quoted, shape)
    if isinstance(node.value, list):
        return [_convert(item, shape.inside(i), (*place, i), lines) for i, item in enumerate(node.value)]
    known = {_fold(key): key for key in shape.keys}
    converted = {}
    for written, item in node.value.items():
        key = known.get(_fold(written), written)
        if key in converted:
            raise LineError(item.line, f"{quote(key)} is already set on line {lines[*place, key]}")
        converted[key] = _convert(item, shape.inside(key), (*place, key), lines)
    return converted


def _fold(name: str) -> str:
    return re.sub(r"[ -]", "_", name.strip().casefold())


def _scalar(text: str, quoted: bool, shape: Shape) -> Any:
    if not quoted and text in ("", "~", "null", "Null", "NULL"):
        return [] if shape.is_list else None
    for choice in shape.choices:
        if isinstance(choice, str) and _fold(choice) == _fold(text):
            return choice
    if shape.is_number and _DECIMAL_COMMA.fullmatch(text):
        return float(text.replace(",", "."))
    if quoted or shape.is_text:
        return text.strip()
    if text.lower() in ("true", "false") and not shape.is_number:  # pydantic would take true for 1
        return text.lower() == "true"
    return _number(text)


def _number(text: str) -> int | float | str:
    """By YAML 1.2's core schema, in which 010 is ten and 16:00 is text."""
    if re.fullmatch(r"[-+]?[0-9]{1,30}", text):
        return int(text)
    if re.fullmatch(r"[-+]?0([xX][0-9a-fA-F]{1,30}|o[0-7]{1,30}|b[01]{1,64})", text):
        return int(text, 0)
    if re.fullmatch(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?", text):
        return float(text)
    return text
