"""The service's settings, from `STAGEWATCH_*` variables."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

PREFIX = "STAGEWATCH_"

_SCHEMES = {
    "database_url": ("postgresql://", "postgres://", "postgresql+asyncpg://"),
    "redis_url": ("redis://", "rediss://", "unix://"),
}


class Settings(BaseSettings):
    # Store URLs hold passwords, so they stay out of reprs and validation errors.
    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    data_dir: Path = Path("stagewatch-data")
    database_url: str | None = Field(None, repr=False)
    redis_url: str | None = Field(None, repr=False)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65_535)
    workers: int = Field(1, ge=1, le=64)
    tls_cert: Path | None = None
    tls_key: Path | None = None
    public_url: str | None = None
    trusted_proxies: Annotated[tuple[str, ...], NoDecode] = ("127.0.0.1", "::1")

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"

    max_body_bytes: int = Field(64 * 2**20, ge=1024)
    max_subscribers: int = Field(1000, ge=1)
    max_queued: int = Field(1000, ge=1)
    retry_window_seconds: float = Field(3600, ge=0)
    retention_days: float | None = Field(None, gt=0)
    folder_root: Path | None = None

    def environment(self) -> dict[str, str]:
        """The variables from which another process reads these same settings."""
        return {
            PREFIX + name.upper(): ",".join(value) if isinstance(value, tuple) else str(value)
            for name, value in self
            if value is not None
        }

    @field_validator("trusted_proxies", mode="before")
    @classmethod
    def _comma_separated(cls, value: Any) -> Any:
        if isinstance(value, str):
            return tuple(part.strip() for part in value.split(",") if part.strip())
        return value

    @field_validator("data_dir", "tls_cert", "tls_key", "folder_root")
    @classmethod
    def _from_home(cls, path: Path | None) -> Path | None:
        return path and path.expanduser()

    @field_validator("log_level", "log_format", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else value

    @field_validator("public_url")
    @classmethod
    def _web_address(cls, url: str | None) -> str | None:
        if url is not None and not url.startswith(("http://", "https://")):
            raise ValueError("must start with http:// or https://")
        return url and url.rstrip("/")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, schemes in _SCHEMES.items():
            url = getattr(self, name)
            if url is not None and not url.startswith(schemes):
                raise ValueError(f"{PREFIX}{name.upper()} must start with {' or '.join(schemes)}")
        if self.tls_key is not None and self.tls_cert is None:
            raise ValueError("--tls-key needs --tls-cert, the certificate that belongs to it")
        return self
