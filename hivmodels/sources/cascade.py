"""Diagnosis and viral suppression among people with HIV, from the coverage table.

The steps of one row are of the same people. So each is binomial given those already observed, starting from ART
coverage, and together they are the row's multinomial likelihood. There is one source for each way to be given a step.
"""

from collections.abc import Callable
from typing import ClassVar

import pandas as pd

from hivmodels._lazy import Tensor
from hivmodels.data.keys import KEYS
from hivmodels.data.log import DataLog
from hivmodels.data.survey.cascade import read_cascade
from hivmodels.data.survey.coverage import SIZES
from hivmodels.data.tables.table import TableLike
from hivmodels.latent.epidemic import Epidemic
from hivmodels.sources.source import Source

_STEPS = {"diagnosed_share": "diagnosed", "treated_share": "on_art", "suppressed_share": "suppressed"}
# A group of fewer people than this is rounding error.
_NOBODY = 1e-6


class CascadeStep(Source):
    """Its `fields` are the step that it measures, then any that it is conditional on, and then prevalence."""

    table_name = "coverage"
    counts = ("events", "trials")
    needs_ages, places_data = False, False
    # A row that has one of these steps belongs to another source.
    unless: ClassVar[tuple[str, ...]] = ()

    def read(self, table: TableLike, log: DataLog) -> pd.DataFrame:
        return read_cascade(table, log)

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        table = table.reindex(columns=[*KEYS, *SIZES, *SIZES.values()])
        shares = {field: table[step] / table[SIZES[step]] for field, step in _STEPS.items()}
        size, (part, whole) = table[SIZES[_STEPS[self.fields[0]]]], self.part_and_whole(shares.__getitem__)
        rows = table[KEYS].assign(events=(part * size).clip(0, whole * size), trials=whole * size)
        is_own = table[list(self.unless)].isna().all(axis="columns")
        return rows[is_own & (rows.trials > _NOBODY) & rows.events.notna()]

    def part_and_whole(self, share: Callable[[str], Tensor]) -> tuple[Tensor, Tensor | float]:
        """Those whom it counts, and those among whom it counts them. `share` gives a step among all people with HIV."""
        return share(self.fields[0]), share(self.fields[1]) if len(self.fields) > 2 else 1.0

    def expected(self, epidemic: Epidemic) -> Tensor:
        part, whole = self.part_and_whole(lambda field: epidemic.mean(epidemic[field], among=epidemic["prevalence"]))
        return part / whole


class DiagnosisOfUntreated(CascadeStep):
    name, description = "diagnosis_untreated", "diagnosis (among the untreated)"
    fields = ("diagnosed_share", "treated_share", "prevalence")

    def part_and_whole(self, share: Callable[[str], Tensor]) -> tuple[Tensor, Tensor]:
        treated = share("treated_share")
        return share("diagnosed_share") - treated, 1 - treated

    def methods(self) -> str:
        return "Where the same people give ART coverage, diagnosis is binomial among those not on ART."


class Diagnosis(CascadeStep):
    name, description = "diagnosis", "diagnosis"
    fields, unless = ("diagnosed_share", "prevalence"), ("on_art",)

    def methods(self) -> str:
        return "Diagnosis that comes without ART coverage is binomial among people with HIV."


class SuppressionOfTreated(CascadeStep):
    name, description = "suppression_treated", "viral suppression (among the treated)"
    fields = ("suppressed_share", "treated_share", "prevalence")

    def methods(self) -> str:
        return "Where the same people give ART coverage, viral suppression is binomial among those on ART."


class SuppressionOfDiagnosed(CascadeStep):
    name, description = "suppression_diagnosed", "viral suppression (among the diagnosed)"
    fields, unless = ("suppressed_share", "diagnosed_share", "prevalence"), ("on_art",)

    def methods(self) -> str:
        return "Viral suppression that comes with diagnosis alone is binomial among the diagnosed."


class Suppression(CascadeStep):
    name, description = "suppression", "viral suppression"
    fields, unless = ("suppressed_share", "prevalence"), ("on_art", "diagnosed")

    def methods(self) -> str:
        return "Viral suppression that comes with no other step is binomial among people with HIV."


CASCADE: tuple[CascadeStep, ...] = (
    DiagnosisOfUntreated(),
    Diagnosis(),
    SuppressionOfTreated(),
    SuppressionOfDiagnosed(),
    Suppression(),
)
