"""From the two regressions to incidence by age. The graph's fields and the estimates both come from here."""

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from hivmodels.epi.estimators import kassanjee_in_window, mahiane
from hivmodels.models.recency.layout import RecencyLayout


def curves_by_age(
    layout: RecencyLayout,
    values: Mapping[str, Any],
    years: float | np.ndarray,
    mortality: np.ndarray | None,
    xp: ModuleType = np,
    named: Callable[[str, Any], Any] = lambda _, curve: curve,
) -> dict[str, Any]:
    """Each curve, with the grid of ages on its last axis, as arrays or as tensors.

    `values` has each regression's coefficients under its name, and `false`, `window` and `gamma` if the model has them.
    Their leading axes broadcast with `years` and `mortality`. Each curve passes through `named` before it is used.
    """
    curves: dict[str, Any] = {}

    def add(name: str, curve: Any) -> Any:
        return curves.setdefault(name, named(name, curve))

    def predictor(outcome: str, by_age: bool = False, by_year: bool = False) -> Any:
        regression = layout.regressions[outcome]
        at_date = values[regression.name] * regression.time_columns(years, by_year)
        return xp.dot(at_date, layout.age_columns[outcome, by_age].T)

    prevalence = add("prevalence", layout.prevalence.share(predictor("hiv"), xp))
    if layout.recent and layout.assay:
        share, grid = add("recent_share", layout.recent.share(predictor("recent"), xp)), layout.averages.grid
        incidence = kassanjee_in_window(prevalence, share, values["false"], values["window"])
        held = np.searchsorted(grid[:-1], np.maximum(grid, layout.level_until))
        add("biomarker_incidence", xp.take(incidence, held, axis=-1))
    if mortality is not None:
        along_cohort = predictor("hiv", by_age=True) + predictor("hiv", by_year=True)
        slope = prevalence * (1 - prevalence) * along_cohort - values.get("gamma", 0) * prevalence
        add("synthetic_cohort_incidence", mahiane(prevalence, slope, add("excess_mortality", mortality)))
    return curves
