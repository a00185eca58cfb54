"""Settings, from `COVARANK_*` environment variables."""

from pydantic import Field, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from covarank.errors import InvalidInputError


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="COVARANK_", env_ignore_empty=True, frozen=True)

    database_url: str = Field("sqlite:///covarank.db", repr=False)


def read_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        fault = error.errors()[0]
        variable = f"COVARANK_{str(fault['loc'][0]).upper()}"
        # The value is not shown, since it may be a secret.
        raise InvalidInputError(f"{variable}: {fault['msg'].removeprefix('Value error, ')}", variable) from None
