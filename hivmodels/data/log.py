"""What was read, left out and assumed: shown on screen and saved with the result."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Self

from hivmodels.data.places import Places

# The names under which a result saves each part of the log.
_SAVED_AS = {
    "areas": "areas",
    "notes": "data",
    "warnings": "data_warnings",
    "matches": "matches",
    "comparisons": "comparisons",
}
CURRENT_LOG: ContextVar["DataLog | None"] = ContextVar("log", default=None)


@dataclass
class DataLog:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # How each table's labels were matched to areas, and what was compared between tables.
    matches: list[str] = field(default_factory=list)
    comparisons: list[str] = field(default_factory=list)
    # Each site's name as first read, by its skeleton, so that every table of an analysis spells it one way.
    site_names: dict[str, str] = field(default_factory=dict, repr=False, compare=False)
    places: Places = field(default_factory=Places, repr=False, compare=False)
    # The Naomi area behind each site that was read from its tables: the `area_id`, `area_name` and `area_level`.
    areas: dict[str, dict[str, str | int | None]] = field(default_factory=dict, repr=False, compare=False)
    # The same for the sites of a population table, which may be of a finer level.
    population_areas: dict[str, dict[str, str | int | None]] = field(default_factory=dict, repr=False, compare=False)
    # The analysis's assay and screening, which say what else a source must read of a survey's people.
    assay: Any = field(default=None, repr=False, compare=False)
    screening: Any = field(default=None, repr=False, compare=False)

    def as_saved(self) -> dict[str, Any]:
        return {key: getattr(self, part).copy() for part, key in _SAVED_AS.items()}

    @classmethod
    def from_saved(cls, about: Mapping[str, Any]) -> Self:
        return cls(**{part: about[key].copy() for part, key in _SAVED_AS.items() if key in about})

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Within this it is the `CURRENT_LOG`, which the toolkit's functions write to."""
        token = CURRENT_LOG.set(self)
        try:
            yield
        finally:
            CURRENT_LOG.reset(token)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def matched(self, text: str) -> None:
        if text not in self.matches:
            self.matches.append(text)

    def compared(self, text: str) -> None:
        if text not in self.comparisons:
            self.comparisons.append(text)

    def left_out(self, table: str, rows: int, reason: str) -> None:
        if rows:
            self.notes.append(f"{table}: {rows:,} {'row' if rows == 1 else 'rows'} left out: {reason}.")
