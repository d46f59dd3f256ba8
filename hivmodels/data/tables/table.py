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
    """The weights are the columns that have this name followed by a number."""
    factor: float | None = Field(default=None, gt=0)
    """Multiplies their squared deviations. By default, it is worked out from the weights."""


class Table(Settings):
    """A file or DataFrame, with what is needed to read it. The keys are those of `[data.NAME]` in a spec.

    The first argument, `source`, is a path, a DataFrame, or another Table whose settings are kept.

    Examples
    --------
    >>> table = hm.Table("survey.csv", columns={"age": "age_years"}, constants={"year": 2013})
    """

    model_config = ConfigDict(arbitrary_types_allowed=True)

    path: Path | None = None
    """The file."""
    frame: pd.DataFrame | None = Field(default=None, exclude=True, repr=False)
    """In Python, a DataFrame in place of a file."""
    dhs: list[Path] | None = None
    """The files of a [DHS survey](publishers.md), in place of `path`."""
    phia: list[Path] | None = None
    """The files of a [PHIA survey](publishers.md), in place of `path`."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Our name for a column, then yours, as in `{ age = "age_years" }`. `{ weight = "" }` sets a column aside."""
    where: dict[str, list[Any]] = Field(default_factory=dict)
    """Keeps the rows with these values in your columns, as in `{ round = ["R18", "R19"], age = { min = 15, max = 49 }
    }`. Ranges include both ends, and `""` is a blank.
    """
    exclude: dict[str, list[Any]] = Field(default_factory=dict)
    """Drops such rows, as in `{ region = "National" }`."""
    recode: dict[str, dict[Any, Any]] = Field(default_factory=dict)
    """Replaces values, under our column names, as in `{ sex = { 1 = "male", 2 = "female", 9 = "" } }`. `""` is missing.
    """
    constants: dict[str, Any] = Field(default_factory=dict)
    """Adds columns, under our names, as in `{ year = 2013 }`."""
    age_rounding: Literal["completed", "nearest", "exact"] = "completed"
    """Whole ages are `"completed"` years, `"nearest"` or `"exact"`."""
    age_limits: AgeRange | None = None
    """The exact ages at which the sample stops, as in `[15, 60]`. They trim the outer and open bands."""
    whole_years: Literal["mid_year", "exact"] = "mid_year"
    """A whole year stands for its middle (`"mid_year"`) or its first moment (`"exact"`)."""
    rule: Rule | None = None
    """A [testing algorithm](recency-rules.md), as in `"lag <= 1.5 and viral_load > 1000"`. It derives `recent` for the
    positives, and overrides that column.
    """
    sheet: StrictInt | str | None = None
    """A workbook's sheet, by name or counted from 1."""
    header_row: int | None = Field(default=None, ge=1, le=10_000)
    """The header's row, counted from 1, if it is not found unaided."""
    catalog: Path | None = None
    """The file of SAS value labels. By default, `formats.sas7bcat` or the data's namesake, beside the data."""
    encoding: str | None = None
    """The code page, as in `"cp1251"`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark: `"."` or `","`."""
    dates: (
        Literal["dmy", "mdy", "ymd", "excel", "stata", "stata_months", "stata_quarters", "cmc", "ethiopian_cmc"] | None
    ) = None
    """How dates are written: `"dmy"`, `"mdy"` or `"ymd"`; `"excel"` or `"stata"` for counts of days; `"stata_months"`
    or `"stata_quarters"`; `"cmc"` or `"ethiopian_cmc"` for DHS century months.
    """
    percent: StrictBool | list[str] | None = None
    """Whether every share and rate is a percentage; or the columns that are, as in `["prevalence"]`."""
    per: int | None = None
    """Rates, with their errors and limits, are per 100, 1,000, 10,000, 100,000 or a million. `1` is per person-year,
    whatever the header says.
    """
    in_thousands: StrictBool | list[str] | None = None
    """Whether every count of people, events and person-years is in thousands; or the columns that are, as in
    `["person_years"]`.
    """
    replicate_weights: ReplicateWeights | Literal[False] | None = None
    """The prefix of the [replicate weights](surveys.md#replicate-weights), as in `"btwt"`, or `false` to do without."""
    area_level: int | None = Field(default=None, ge=0)
    """The level of area to read, in [Naomi's layout](publishers.md#naomi)."""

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
