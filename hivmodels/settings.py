"""The base of every group of options, so that Python and specs are checked by one path."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from hivmodels.errors import Fault, InputError, unknown


class Settings(BaseModel):
    """An immutable, checked value. An unknown key is an error that suggests the nearest valid one."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(_faults(error, type(self))) from None

    def replace(self, **changes: Any) -> Self:
        kept = {name: getattr(self, name) for name in self.model_fields_set}
        return type(self)(**kept | changes)


def _faults(error: ValidationError, settings: type[Settings]) -> Iterator[Fault]:
    for detail in error.errors():
        # Brackets mark the branch of a union that pydantic tried: nothing a user wrote.
        key = ".".join(str(part) for part in detail["loc"] if "[" not in str(part))
        cause = detail.get("ctx", {}).get("error")
        if detail["type"] == "extra_forbidden":
            yield Fault(unknown("key", key, settings.model_fields))
        elif detail["type"] == "missing":
            yield Fault("a value is required.", key)
        elif isinstance(cause, InputError):
            yield from (fault.under(key) for fault in cause.faults)
        elif cause is not None:
            yield Fault(str(cause), key or None)
        else:
            message = detail["msg"].replace("Input should", "should")
            yield Fault(f"{message}; got {detail['input']!r:.80}.", key or None)


def _increasing(ages: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= ages[0] < ages[1] <= 130:
        raise ValueError(f"give ages as [start, end] with 0 <= start < end <= 130; got {list(ages)}.")
    return ages


AgeRange = Annotated[tuple[float, float], AfterValidator(_increasing)]
