"""Where a table comes from and how to read it."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypeAlias

import pandas as pd
from pandas.api.types import is_list_like
from pydantic import ConfigDict, Field, StrictBool, StrictInt, field_validator, model_validator

from hivmodels.data.tables.rule import Rule
from hivmodels.errors import InputError
from hivmodels.settings import AgeRange, Settings

DENOMINATORS = (1, 100, 1000, 10_000, 100_000, 1_000_000)


class Between(Settings):
    """A range of numbers, with both ends included."""

    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _has_an_end(self) -> "Between":
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both.")
        return self


class ReplicateWeights(Settings):
    """The columns `prefix` followed by a number. Their squared deviations are multiplied by `factor` and added.

    With no `factor`, it is worked out from the weights, which show how they were made.
    """

    prefix: str = Field(min_length=1)
    factor: float | None = Field(default=None, gt=0)


class Table(Settings):
    """A file or DataFrame, with what is needed to read it. The keys are those of `[data.NAME]` in a spec.

    `columns` maps our names to the file's. `where` keeps the rows that hold one of the given values in
    the file's columns, and `exclude` drops them. `recode` replaces values, and `constants` adds columns, both under
    our names. `rule` derives `recent` from biomarker columns. `percent`, `per` and `in_thousands` state units:
    `per=1000` for rates per 1,000, with their errors and limits, and `in_thousands=True` for counts of people in
    thousands. docs/data.md lists every setting.
    """

    model_config = ConfigDict(arbitrary_types_allowed=True)

    path: Path | None = None
    frame: pd.DataFrame | None = Field(default=None, exclude=True, repr=False)
    dhs: list[Path] | None = None
    phia: list[Path] | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    where: dict[str, list[Any]] = Field(default_factory=dict)
    exclude: dict[str, list[Any]] = Field(default_factory=dict)
    recode: dict[str, dict[Any, Any]] = Field(default_factory=dict)
    constants: dict[str, Any] = Field(default_factory=dict)
    age_rounding: Literal["completed", "nearest", "exact"] = "completed"
    age_limits: AgeRange | None = None
    whole_years: Literal["mid_year", "exact"] = "mid_year"
    rule: Rule | None = None
    sheet: StrictInt | str | None = None
    header_row: int | None = Field(default=None, ge=1, le=10_000)
    catalog: Path | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    dates: (
        Literal["dmy", "mdy", "ymd", "excel", "stata", "stata_months", "stata_quarters", "cmc", "ethiopian_cmc"] | None
    ) = None
    percent: StrictBool | list[str] | None = None
    per: int | None = None
    in_thousands: StrictBool | list[str] | None = None
    replicate_weights: ReplicateWeights | Literal[False] | None = None
    area_level: int | None = Field(default=None, ge=0)

    def __init__(self, source: "str | PathLike[str] | pd.DataFrame | Table | None" = None, /, **settings: Any) -> None:
        if isinstance(source, Table):
            settings = {name: getattr(source, name) for name in source.model_fields_set} | settings
        elif source is not None:
            settings["frame" if isinstance(source, pd.DataFrame) else "path"] = source
        super().__init__(**settings)

    @field_validator("where", "exclude", mode="before")
    @classmethod
    def _single_values_as_lists(cls, where: Any) -> Any:
        if not isinstance(where, Mapping):
            return where
        lists = {
            key: list(value) if is_list_like(value) and not isinstance(value, Mapping | Between) else [value]
            for key, value in where.items()
        }
        return {key: [Between(**v) if isinstance(v, Mapping) else v for v in values] for key, values in lists.items()}

    @field_validator("percent", "in_thousands", mode="before")
    @classmethod
    def _single_column_as_list(cls, columns: Any) -> Any:
        return [columns] if isinstance(columns, str) else columns

    @field_validator("per", mode="before")
    @classmethod
    def _known_denominator(cls, per: Any) -> Any:
        if per is not None and (isinstance(per, bool) or per not in DENOMINATORS):
            raise ValueError("write per = 100, per = 1000 or per = 100000; or per = 1 for rates per person-year.")
        return per

    @field_validator("replicate_weights", mode="before")
    @classmethod
    def _prefix_alone(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            return ReplicateWeights(**given)
        return ReplicateWeights(prefix=given) if isinstance(given, str) else given

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(encoding or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f'{encoding!r} is not an encoding. Try one such as "cp1252" or "utf-16".') from None
        return encoding

    @model_validator(mode="after")
    def _one_source(self) -> "Table":
        if sum(source is not None for source in (self.path, self.frame, self.dhs, self.phia)) != 1:
            raise ValueError(
                'give one file, as path = "...", or one DataFrame; or the files of a survey, as dhs or phia.'
            )
        return self

    @model_validator(mode="after")
    def _one_denominator(self) -> "Table":
        if self.percent is True and self.per not in (None, 100):
            raise ValueError(
                f"percent = true contradicts per = {self.per}. Keep one, or list the columns that are percentages, as "
                'in percent = ["share"].'
            )
        return self

    def label(self, name: str) -> str:
        if files := self.dhs or self.phia:
            return " with ".join(map(str, files))
        if self.path is None:
            return f"the {name} DataFrame"
        return str(self.path) if self.sheet is None else f"{self.path}, sheet {self.sheet!r}"


OneTable: TypeAlias = str | PathLike[str] | pd.DataFrame | Table | Mapping[str, Any]
TableLike: TypeAlias = OneTable | Sequence[OneTable]


def as_tables(source: TableLike) -> list[Table]:
    """The parts of a table; several are stacked."""
    if isinstance(source, Table):
        return [source]
    if isinstance(source, str | PathLike | pd.DataFrame):
        return [Table(source)]
    if isinstance(source, Mapping):
        return [Table(**source)]
    if isinstance(source, list | tuple) and source:
        return [table for part in source for table in as_tables(part)]
    raise InputError(f"a table is a path, a DataFrame or a Table; got {source!r:.80}.")
