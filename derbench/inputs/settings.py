"""Schemas for settings, and their faults in plain words."""

from collections.abc import Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator
from pydantic_core import ErrorDetails

from derbench.errors import SettingError, suggest


class Settings(BaseModel):
    """The base of every schema: no unknown keys, no NaN, and no `true` taken for 1."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _keep_flags_apart(cls, value: Any, info: Any) -> Any:
        annotation = cls.model_fields[info.field_name].annotation
        items = value if isinstance(value, list) else [value]
        if any(isinstance(item, bool) for item in items) and bool not in _types_in(annotation):
            raise ValueError("it does not take true or false")
        return value


Schema = TypeVar("Schema", bound=Settings)


def validate(schema: type[Schema], content: Mapping[str, Any]) -> Schema:
    """`content` as an instance of `schema`, or a `SettingError` about the first fault."""
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        # A misspelt key also shows up as a missing one, and the misspelling is the cause.
        fault = min(error.errors(), key=lambda e: (e["type"] != "extra_forbidden", -len(e["loc"])))
        raise _explain(schema, fault) from None


def _types_in(annotation: Any) -> list[Any]:
    return [annotation, *(inner for arg in get_args(annotation) for inner in _types_in(arg))]


def fields_of(schema: type[Settings]) -> dict[str, type[Settings] | None]:
    """Each key of a schema, with the schema of its own keys if it is a section."""
    return {
        info.alias or name: next(
            (
                t
                for t in _types_in(info.annotation)
                if isinstance(t, type) and issubclass(t, Settings)
            ),
            None,
        )
        for name, info in schema.model_fields.items()
    }


def _explain(schema: type[Settings], fault: ErrorDetails) -> SettingError:
    parts: list[str] = []
    known = fields_of(schema)
    for part in fault["loc"]:
        # Pydantic also names the member of a union that it tried, which the user never wrote.
        if isinstance(part, int) or part in known:
            parts.append(str(part))
        if isinstance(part, str) and part in known:
            section = known[part]
            known = fields_of(section) if section else {}
    key = ".".join(parts)
    if fault["type"] == "extra_forbidden":
        prefix, name = f"{key}." if key else "", str(fault["loc"][-1])
        return SettingError(prefix + name, f"is not a setting. {suggest(name, known, prefix)}")
    if fault["type"] == "missing":
        return SettingError(key, "is missing. Add it.")
    reason = (
        fault["msg"].removeprefix("Value error, ").replace("Input should", "it must").rstrip(".")
    )
    if fault["type"] == "model_type":
        reason = f"it must be a section with keys from {', '.join(known)}"
    if isinstance(fault["input"], dict) and fault["type"] == "value_error":
        return SettingError(key or "The file", f"is not valid: {reason}.")
    shown = "empty" if fault["input"] is None else f"{fault['input']!r:.60}"
    return SettingError(key, f"is {shown}, but {reason[0].lower()}{reason[1:]}.")
