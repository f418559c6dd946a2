"""Reading a frame of telemetry, with the model's own result and checks but less of the CPU.

A frame leaves out most fields, as they are at their defaults. pydantic would fill each one in and then set it
by name, which is slow. Here it checks only the fields that were sent, and the reading's own constructor
supplies the rest.
"""

from dataclasses import MISSING, fields, is_dataclass
from types import NoneType
from typing import Any, get_args, get_origin

from pydantic import TypeAdapter
from pydantic_core import CoreConfig, CoreSchema, SchemaValidator, core_schema

from cobatt.messages.telemetry import HomeReading, Telemetry


def _schema(kind: Any) -> CoreSchema:
    parts = get_args(kind)
    if get_origin(kind) is list:
        return core_schema.list_schema(_schema(parts[0]))
    if parts[1:] == (NoneType,):
        return core_schema.nullable_schema(_schema(parts[0]))
    if not (isinstance(kind, type) and is_dataclass(kind)):
        return TypeAdapter(kind).core_schema
    sent = {
        field.name: core_schema.typed_dict_field(
            _schema(field.type), required=field.default is MISSING and field.default_factory is MISSING
        )
        for field in fields(kind)
    }
    return core_schema.no_info_after_validator_function(
        lambda values: kind(**values),
        core_schema.typed_dict_schema(sent, config=CoreConfig(allow_inf_nan=False)),
    )


_HOMES = core_schema.dict_schema(core_schema.str_schema(), _schema(HomeReading))
_WITH_HOMES_READ = SchemaValidator(
    core_schema.typed_dict_schema({"homes": core_schema.typed_dict_field(_HOMES)}, extra_behavior="allow"),
    CoreConfig(title=Telemetry.__name__),
)


def read_frame(body: bytes) -> Telemetry:
    return Telemetry.model_validate(_WITH_HOMES_READ.validate_json(body))
