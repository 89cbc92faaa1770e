"""The base of every group of config keys: validated, frozen, and with one or several forms."""

from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator


class Setting(BaseModel):
    """A group of keys.

    A group with several forms sets `TAG`, the key that chooses among them. Each subclass that sets
    `NAME` is then a form, and the first is the default. A form's `OWN_KEY` chooses it too.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    TAG: ClassVar[str] = ""
    NAME: ClassVar[str] = ""
    OWN_KEY: ClassVar[str] = ""

    @field_validator("*", mode="before")
    @classmethod
    def _tidy(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool):
            raise ValueError(f"cannot be {str(value).lower()}")
        if isinstance(value, float):
            return value + 0.0  # −0.0 is 0.0
        if isinstance(value, str):
            return value.strip() if info.field_name == "file" else value.strip().lower()
        return value

    @classmethod
    def forms(cls) -> dict[str, type[Self]]:
        found = {cls.NAME: cls} if cls.NAME else {}
        for subclass in cls.__subclasses__():
            found |= subclass.forms()
        return found

    @classmethod
    def from_dict(cls, keys: dict[str, Any]) -> Self:
        """The inverse of `as_dict`."""
        form = cls.forms()[keys[cls.TAG]] if cls.TAG else cls
        return form(**{key: value for key, value in keys.items() if key != cls.TAG})

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        """Hashes are taken without defaults, so that a key added later changes none of them."""
        tag = {self.TAG: self.NAME} if self.TAG else {}
        return tag | self.model_dump(exclude_none=True, exclude_defaults=not defaults)
