"""What a programme is told: sentences, and tables that both the page and the workbook show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from hivmodels.report.tables import chance_in_words, display_unit, with_interval

_LIMITS = {"lower": "lower limit", "upper": "upper limit"}


@dataclass(frozen=True)
class Exhibit:
    """A table, by heading. All its columns have one index, and the index's name heads the rows' labels.

    A DataFrame is rows of the estimates, a Series of floats is probabilities, and any other Series stands as it is.
    """

    name: str
    caption: str
    columns: Mapping[str, pd.DataFrame | pd.Series]
    # With few rows and many columns, the page shows it turned on its side.
    is_turned: bool = False

    def as_text(self) -> pd.DataFrame:
        cells = {}
        for heading, column in self.columns.items():
            if isinstance(column, pd.DataFrame):
                cells[_with_unit(heading, column)] = column.apply(with_interval, axis=1)
            else:
                cells[heading] = column.map(chance_in_words if column.dtype == float else str)
        table = self._joined(cells).fillna("")
        return table.T.rename_axis(index="", columns=None).reset_index() if self.is_turned else table.reset_index()

    def as_numbers(self) -> pd.DataFrame:
        """In the units of the page. An estimate takes three columns: its median and the limits of its interval.

        Every row ends with the caption, so that a copied row still says whose it is, and whether it is projected.
        """
        cells = {}
        for heading, column in self.columns.items():
            if isinstance(column, pd.DataFrame):
                factor = display_unit(column.unit.iloc[0])[0]
                cells[_with_unit(heading, column)] = factor * column["median"]
                for limit, name in _LIMITS.items():
                    cells[_with_unit(f"{heading}, {name}", column)] = factor * column[limit]
            else:
                cells[f"{heading} (%)" if column.dtype == float else heading] = (
                    100 * column if column.dtype == float else column
                )
        return self._joined(cells).reset_index().assign(**{"Describes": self.caption} if self.caption else {})

    def _joined(self, cells: Mapping[str, pd.Series]) -> pd.DataFrame:
        return pd.concat(cells, axis="columns", sort=False).rename_axis(next(iter(self.columns.values())).index.name)


def _with_unit(heading: str, rows: pd.DataFrame) -> str:
    unit = display_unit(rows.unit.iloc[0])[1]
    return f"{heading} ({unit})" if unit and not heading.lower().startswith(unit) else heading


@dataclass(frozen=True)
class Progress:
    """Incidence, and any new infections, against the baseline year and the target."""

    sentences: Sequence[str] = ()
    exhibits: Sequence[Exhibit] = ()
    # The target's year and its incidence per person-year, at the baseline's median.
    target: tuple[int, float] | None = None
    # For the analyst: why something is missing, and how to get it.
    advice: Sequence[str] = ()


@dataclass(frozen=True)
class Areas:
    """The rankings. The rows of the estimates and the probabilities are indexed by area."""

    sentences: Sequence[str]
    priority: Exhibit
    # None if it would only repeat the priority group's.
    ranking: Exhibit | None
    group: pd.DataFrame
    threshold: float
    exceeds: pd.Series
    mapped: Sequence[pd.DataFrame]
    advice: Sequence[str] = ()


@dataclass(frozen=True)
class Briefing:
    finding: str
    # What follows the finding: the estimates by sex, and the numbers of people.
    sentences: Sequence[str]
    people: Exhibit | None
    progress: Progress
    areas: Areas | None
    # Tables of text that a model adds, by caption.
    own_tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    # The options for ranking that were set, where there are no areas to rank.
    idle_options: Sequence[str] = ()

    @property
    def messages(self) -> list[str]:
        return [*self.sentences, *self.progress.sentences, *(self.areas.sentences if self.areas else ())]

    @property
    def advice(self) -> list[str]:
        idle = f"options.report: {', '.join(self.idle_options)} had no effect, since there are no areas to rank by it."
        return [*self.progress.advice, *(self.areas.advice if self.areas else ()), *[idle] * bool(self.idle_options)]

    @property
    def exhibits(self) -> list[Exhibit]:
        by_area = [self.areas.priority, self.areas.ranking] if self.areas else []
        return list(filter(None, [self.people, *self.progress.exhibits, *by_area]))
