"""The service's settings, read from `CPCE_*` environment variables."""

import re
from urllib.parse import quote, unquote

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from conformal_pce.common.cores import cores
from conformal_pce.common.lazy import cached_property
from conformal_pce.common.limits import Limits
from conformal_pce.errors import InputError


class Settings(BaseSettings):
    """Each field is documented in docs/operations.md."""

    model_config = SettingsConfigDict(
        ignored_types=(cached_property,), env_prefix="CPCE_", env_ignore_empty=True, frozen=True
    )

    database_url: str = Field(default="sqlite:///models_store/registry.db", repr=False)
    api_keys: SecretStr = SecretStr("")
    read_only_keys: SecretStr = SecretStr("")
    allow_no_key: bool = False
    allowed_hosts: str = ""
    root_path: str = ""
    cache_bytes: int = Field(default=2**30, ge=0)
    concurrent_requests: int = Field(default=256, ge=1)
    queued_jobs: int = Field(default=200, ge=1)
    fit_processes: int = Field(default_factory=lambda: max(2, min(4, cores())), ge=0)
    job_attempts: int = Field(default=8, ge=1)
    worker_timeout: float = Field(default=10.0, ge=2)
    database_timeout: float = Field(default=10.0, ge=1, le=86_400)
    retention_days: float | None = Field(default=None, gt=0, le=36_500)
    shutdown_seconds: int = Field(default=20, ge=0)
    access_log: bool = True

    @field_validator("root_path")
    @classmethod
    def _as_in_a_url(cls, text: str) -> str:
        """Percent-encoded, so that it is plain text in a page, a header and a cookie."""
        path = unquote(text).rstrip("/")
        if not re.fullmatch(r"(/(?!\.\.?(/|$))[^/?#]+)*", path):
            raise ValueError("it must be a path alone, such as /tools/cpce")
        return quote(path, safe="/@+:,=")

    @cached_property
    def limits(self) -> Limits:
        """The limits, each of which has the setting `CPCE_MAX_<FIELD>`."""
        return Limits.for_service()


def split_list(text: str) -> list[str]:
    """Read a comma-separated setting."""
    return [item.strip() for item in text.split(",") if item.strip()]


def load_settings() -> Settings:
    """Read the environment, and name the variable if one is wrong."""
    try:
        settings = Settings()
    except ValidationError as error:
        fault = error.errors()[0]
        variable = f"CPCE_{fault['loc'][0]}".upper()
        raise InputError("invalid_setting", f"{variable}: {fault['msg']}.") from None
    _ = settings.limits
    return settings
