"""A demo's options, which reach the simulator as COBATT_DEMO_* variables."""

from datetime import date
from pathlib import Path
from typing import Self

from pydantic import Field, ValidationError, field_validator
from pydantic_settings import SettingsConfigDict

from cobatt.errors import InputError
from cobatt.profiles import DateOrder, Units
from cobatt.reading.fields import TimeZone
from cobatt.reading.problems import find_problems
from cobatt.site.model import Scheme
from cobatt_services.runtime.settings import Environment

_PREFIX = "COBATT_DEMO_"
_KEPT_AS = "demo.json"
_STREET = ("profiles", "homes", "start", "timezone", "units", "date_order", "charger_share")
"""Stored records belong to one street, so a demo that resumes cannot change these."""


class DemoOptions(Environment):
    model_config = SettingsConfigDict(env_prefix=_PREFIX, env_ignore_empty=True)

    profiles: Path | None = None
    homes: str | None = None
    """Separated by commas."""
    start: date | None = Field(default=None, ge=date(1971, 1, 1), le=date(2200, 1, 1))
    timezone: TimeZone = "America/Los_Angeles"
    units: Units | None = None
    date_order: DateOrder | None = None
    charger_share: float | None = Field(default=None, ge=0, le=1)
    """Of the cars. If left out, every generated car has a charger, and none of those in `profiles`."""
    scheme: Scheme = "hybrid"
    speed: float = Field(default=60.0, ge=0.1, le=3600)
    faults: Path | None = None
    host: str = "127.0.0.1"
    """Where the devices listen, which is also where the gateway looks for them."""

    @field_validator("profiles", "faults")
    @classmethod
    def _absolute(cls, path: Path | None) -> Path | None:
        return path and path.resolve()

    def with_flags(self, **flags: object) -> Self:
        given = self.model_dump(exclude_unset=True)
        given |= {name: value for name, value in flags.items() if value is not None}
        try:
            return self.model_validate(given)
        except ValidationError as error:
            problem = find_problems(error.errors(), given)[0]
            raise InputError(f"{_flag(problem.field)}: {problem.message}") from None

    def resumed_from(self, data_dir: Path) -> Self:
        """Whatever is not given stays as it was when the demo in `data_dir` last ran."""
        try:
            if [path.name for path in data_dir.iterdir()] == [_KEPT_AS]:
                return self  # It never got as far as storing anything.
            kept = self.model_validate_json((data_dir / _KEPT_AS).read_bytes())
        except FileNotFoundError:
            return self
        except (OSError, ValidationError) as error:
            raise InputError(f"--data-dir: cannot resume from {data_dir}: {error}") from None
        for name in _STREET:
            if name in self.model_fields_set and getattr(self, name) != (before := getattr(kept, name)):
                began = f"with {_flag(name)} {before}" if before is not None else f"without {_flag(name)}"
                raise InputError(
                    f"the demo in {data_dir} began {began}; leave {_flag(name)} out to resume it, "
                    "or give a new --data-dir"
                )
        return kept.with_flags(**self.model_dump(exclude_unset=True))

    def keep_in(self, data_dir: Path) -> None:
        draft = data_dir / f"{_KEPT_AS}.new"
        try:
            data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            draft.write_text(self.model_dump_json(include={*_STREET, "scheme", "speed"}))
            draft.replace(data_dir / _KEPT_AS)
        except OSError as error:
            raise InputError(f"--data-dir: cannot write in {data_dir}: {error.strerror}") from None

    def variables(self) -> dict[str, str]:
        return {_PREFIX + name.upper(): str(value) for name, value in self if value is not None}


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
