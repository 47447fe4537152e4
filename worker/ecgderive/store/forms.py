"""What searches and rules, which people type into forms, have in common."""

from typing import Annotated, Any

from pydantic import Field, field_validator

from ecgderive_schemas.base import Frozen

Id = Annotated[int, Field(ge=1, lt=2**63)]
Words = Annotated[str, Field(max_length=256)]


class Typed(Frozen):
    """Spaces round a value are dropped, and a field that is left blank is not given."""

    @field_validator("*", mode="before")
    @classmethod
    def _tidied(cls, value: Any) -> Any:
        return (value.strip() or None) if isinstance(value, str) else value
