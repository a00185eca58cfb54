"""Settings, from `COVARANK_*` environment variables."""

from typing import Literal

from pydantic import Field, ValidationError, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from covarank.errors import InvalidInputError


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="COVARANK_", env_ignore_empty=True, frozen=True)

    database_url: str = Field("sqlite:///covarank.db", repr=False)
    admin_token: str | None = Field(None, repr=False, pattern=r"^[!-~]+$")
    require_select_key: bool = False
    cluster: str | None = None
    lease_seconds: float = Field(10, ge=1, le=3_600)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("admin_token", "log_level", mode="before")
    @classmethod
    def _tidy(cls, value: str | None, info: ValidationInfo) -> str | None:
        """A secret that comes from a file often brings a line end."""
        return value and (value.lower() if info.field_name == "log_level" else value).strip()


def read_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        fault = error.errors()[0]
        variable = f"COVARANK_{str(fault['loc'][0]).upper()}"
        # The value is not shown, since it may be a secret.
        raise InvalidInputError(f"{variable}: {fault['msg'].removeprefix('Value error, ')}", variable) from None
