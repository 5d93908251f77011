"""The base of every group of settings."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


class Section(BaseModel):
    """One table of a scenario file: frozen, finite, and closed to unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def setting(default: Any, meaning: str, *, unset: str | None = None, **limits: Any) -> Any:
    """A key of a scenario file, with what `mosaik-rtc settings` and the manual say of it.

    `unset` says what holds without the key, where the default does not show that. `limits` are pydantic's.
    """
    return Field(default=default, description=meaning, json_schema_extra={"unset": unset}, **limits)
