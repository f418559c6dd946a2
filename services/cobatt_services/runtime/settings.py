"""Settings that come from COBATT_* variables."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from cobatt.errors import InputError


class Environment(BaseSettings):
    """A service with settings of its own subclasses this."""

    model_config = SettingsConfigDict(env_prefix="COBATT_", env_ignore_empty=True)

    @classmethod
    def load(cls) -> Self:
        try:
            return cls()
        except ValidationError as error:
            prefix = cls.model_config.get("env_prefix", "")
            problems = (f"{prefix}{str(e['loc'][0]).upper()}: {e['msg']}" for e in error.errors())
            raise InputError("; ".join(problems)) from None


class Settings(Environment):
    redis_url: str | None = None
    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=1, le=65535)
    ocpp_host: str = "127.0.0.1"
    ocpp_port: int = Field(default=9000, ge=1, le=65535)
    """Where a gateway listens for chargers, once one of its sites has any."""
    ocpp_tls_cert: Path | None = None
    """A PEM certificate chain, with which chargers dial wss:// instead."""
    ocpp_tls_key: Path | None = None
    solver: Literal["piqp", "clarabel", "osqp"] = "piqp"
    operator_token: SecretStr | None = None
    sites: str = ""
    """A gateway's sites, separated by commas. Empty means all."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["json", "text"] = "json"

    @property
    def site_ids(self) -> frozenset[str] | None:
        return frozenset(site.strip() for site in self.sites.split(",") if site.strip()) or None
