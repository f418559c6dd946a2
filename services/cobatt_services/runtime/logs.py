"""Logs on standard error: a JSON object a line, or plain text for a person at a terminal."""

import json
import logging

from cobatt.units import utc

_BUILT_IN = frozenset(vars(logging.makeLogRecord({}))) | {"message", "color_message"}


class _Formatter(logging.Formatter):
    def __init__(self, service: str, as_json: bool) -> None:
        super().__init__()
        self._service = service
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        extra = {name: value for name, value in vars(record).items() if name not in _BUILT_IN}
        level, message = record.levelname.lower(), record.getMessage()
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._as_json:
            time = utc(record.created).isoformat(timespec="milliseconds")
            line = {"time": time, "level": level, "service": self._service, "message": message, **extra}
            return json.dumps(line | ({"trace": trace} if trace else {}), default=str)
        fields = "".join(f" {name}={value!r}" for name, value in extra.items())
        return f"{self._service}: {level}: {message}{fields}" + (f"\n{trace}" if trace else "")


def configure_logs(service: str, level: str, style: str) -> None:
    """Whatever a call passes as `extra` becomes a field."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(service, style == "json"))
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
