"""The base of every group of options, so that Python and specs are checked by one path."""

import inspect
import json
import re
import textwrap
from collections.abc import Iterator
from typing import Annotated, Any, Self, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from hivmodels.errors import Fault, InputError, unknown


class Settings(BaseModel):
    """An immutable, checked value. An unknown key is an error that suggests the nearest valid one.

    The docstring under a field is its one description, for `help`, the manual and `hivmodels validate`. The field's
    default is added to it, unless it says "By default" itself. It may link to a page of the manual.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        if cls.__doc__ and (parameters := as_parameters(cls)):
            cls.__doc__ = before_examples(inspect.cleandoc(cls.__doc__), f"\n\nParameters\n----------\n{parameters}")

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(_faults(error, type(self))) from None

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed, which is checked again.

        Parameters
        ----------
        **changes
            The new values, by name.

        Examples
        --------
        >>> hm.Assay(mdri_days=130, frr=0).replace(mdri_days=160)
        """
        kept = {name: getattr(self, name) for name in self.model_fields_set}
        return type(self)(**kept | changes)


def meanings(settings: type[Settings], with_links: bool = False) -> Iterator[tuple[str, str]]:
    """Each described key, with its meaning and default. The keys within it follow it, as in `forecast.until`."""
    for name, field in settings.model_fields.items():
        if text := " ".join((field.description or "").split()):
            if isinstance(field.default, str | int | float) and "By default" not in text:
                text += f" By default, `{json.dumps(field.default)}`."
            yield name, text if with_links else re.sub(r"\[([^][]+)]\(\S+?\)", r"\1", text)
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type(Settings)) and issubclass(kind, Settings) and kind is not settings:
                yield from ((f"{name}.{key}", text) for key, text in meanings(kind, with_links))


def as_parameters(settings: type[Settings]) -> str:
    """The body of a NumPy-style section. The keys within a key are a list under it."""
    entries = ""
    for key, text in meanings(settings):
        name, _, inner = key.partition(".")
        heading, text = ("", f"- `{inner}`: {text}") if inner else (name, text)
        entries += f"{heading}\n{textwrap.indent(textwrap.fill(text, 104), '    ')}\n"
    return entries.rstrip()


def before_examples(docstring: str, addition: str) -> str:
    start, heading, examples = docstring.partition("\n\nExamples\n")
    return start + addition + heading + examples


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
