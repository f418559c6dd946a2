"""The ways of running a street's batteries that a study compares."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeVar, get_args

from cobatt.errors import InputError
from cobatt.site.model import Scheme

StudyScheme = Literal["none"] | Scheme
Control = Literal["perfect", "self", "paper", "live"]

SCHEMES: tuple[StudyScheme, ...] = ("none", *get_args(Scheme))
CONTROLS: tuple[Control, ...] = get_args(Control)

_Choice = TypeVar("_Choice", bound=str)


@dataclass(frozen=True)
class Variant:
    scheme: StudyScheme
    control: Control
    retained: float | None = None
    """Every home's fraction under `hybrid`. None leaves each home its own."""

    @property
    def planned(self) -> bool:
        return self.scheme != "none" and self.control != "self"

    @property
    def label(self) -> str:
        if not self.planned:
            return "no batteries" if self.scheme == "none" else "self-consumption"
        fraction = "" if self.retained is None else f" {self.retained:g}"
        return f"{self.scheme}{fraction}, {self.control}"


NO_BATTERIES = Variant("none", "self")
FACTORY = Variant("individual", "self")


def list_variants(
    schemes: Sequence[str] | None, controls: Sequence[str], retained: Sequence[float | None]
) -> list[Variant]:
    """Each scheme under each control, and `hybrid` at each fraction."""
    if not retained:
        raise InputError("--retained needs at least one fraction")
    for fraction in retained:
        if fraction is not None and not 0 <= fraction <= 1:
            raise InputError(f"--retained takes fractions from 0 to 1, not {fraction:g}")
    chosen_controls = choose("--control", controls, CONTROLS)
    variants = []
    for control in chosen_controls:
        # Self-consumption is the same under every scheme, so by default it is run once.
        usual = SCHEMES[:2] if control == "self" else SCHEMES
        for scheme in usual if schemes is None else choose("--scheme", schemes, SCHEMES):
            if scheme == "none":
                variants.append(Variant(scheme, chosen_controls[0]))
            elif scheme == "hybrid" and control != "self":
                variants += [Variant(scheme, control, fraction) for fraction in retained]
            else:
                variants.append(Variant(scheme, control))
    return list(dict.fromkeys(variants))


def choose(flag: str, names: Sequence[str], choices: Sequence[_Choice]) -> list[_Choice]:
    known = {str(choice): choice for choice in choices}
    for name in names or [""]:
        if name.lower() not in known:
            raise InputError(f"{flag} takes {', '.join(choices)}; {name!r} is none of them")
    return [known[name.lower()] for name in names]
