"""Choosing a rule: the one whose estimate of incidence on a given survey is most precise (the paper's Table 4)."""

from __future__ import annotations

import itertools
import secrets
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES
from hivmodels.data.log import DataLog
from hivmodels.data.survey import read_survey
from hivmodels.data.tables.rule import Rule
from hivmodels.data.tables.table import TableLike, as_tables
from hivmodels.errors import Fault, FitWarning, InputError, unknown
from hivmodels.inference.estimates import matching
from hivmodels.models.calibration.closed_form import incidence_from_counts
from hivmodels.models.calibration.model import Calibration
from hivmodels.results.fit import fit_all


def rank_rules(
    panel: TableLike,
    survey: TableLike,
    rule: Rule | str | Mapping[str, Any],
    thresholds: Mapping[str, Iterable[float]],
    *,
    subtype: str | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Calibrates a testing algorithm at every combination of thresholds, and ranks them by precision.

    Parameters
    ----------
    panel
        As for `Calibration`.
    survey
        The survey whose incidence is wanted, with its biomarkers. A table with a rule of its own keeps it, at each
        set of thresholds.
    rule
        A `Rule`, or its text.
    thresholds
        The values to try for each marker.
    subtype
        Whose MDRI and FRR to use; by default, the mixture's.
    seed
        That of every fit; by default, a random one.
    workers, scheduler
        Where the work runs, as for `batch`. By default, a local process for each core.
    **options
        Those of `Calibration`.

    Returns
    -------
    pandas.DataFrame
        A row for each combination, with its `mdri` (days), `frr`, `incidence` (per person-year) and `incidence_rse`,
        most precise first.

    Examples
    --------
    >>> hm.rank_rules("panel.csv", "survey.csv", "lag <= 1.5 and viral_load > 1000", {"lag": [1.5, 2, 2.5]})
    """
    rule = rule if isinstance(rule, Rule) else Rule(rule) if isinstance(rule, str) else Rule(**rule)
    grid = _combinations(thresholds)
    # Everything is read first, so that bad input is refused before anything is sampled.
    models = [Calibration(panel, rule=rule.with_thresholds(point), **options) for point in grid]
    surveys = [_survey_counts(survey, rule, point) for point in grid]
    if "long_untreated" not in models[0].inputs:
        raise InputError(Fault("has no untreated visit beyond the cutoff, so no FRR to rank rules with.", "panel"))
    sites = models[0].hierarchy.sites
    if subtype is not None and subtype not in sites:
        raise InputError(unknown("subtype", subtype, sites))
    site = subtype or (sites[0] if len(sites) == 1 else ALL_SITES)
    seed = secrets.randbelow(2**31) if seed is None else seed
    names = [rule.with_thresholds(point).recent_if for point in grid]
    fits = fit_all(dict(zip(names, models, strict=True)), workers, scheduler, seed=seed)
    rows = [point | _row(fits[name], site, counts) for point, name, counts in zip(grid, names, surveys, strict=True)]
    return pd.DataFrame(rows).sort_values("incidence_rse", kind="stable", ignore_index=True)


def _combinations(thresholds: Mapping[str, Iterable[float]]) -> list[dict[str, float]]:
    if not isinstance(thresholds, Mapping) or not thresholds:
        raise InputError('thresholds: give the values to try for each marker, as in {"lag": [1.5, 2, 2.5]}.')
    values = [list(given) if isinstance(given, Iterable) else [given] for given in thresholds.values()]
    if not all(values):
        raise InputError("thresholds: give each marker at least one value.")
    return [dict(zip(thresholds, point, strict=True)) for point in itertools.product(*values)]


def _survey_counts(survey: TableLike, rule: Rule, thresholds: Mapping[str, float]) -> dict[str, float]:
    """Effective counts over the whole survey, as the keywords of `incidence_from_counts`."""
    parts = [part.replace(rule=(part.rule or rule).with_thresholds(thresholds)) for part in as_tables(survey)]
    totals = read_survey(parts, DataLog()).totals([]).set_index("outcome")
    if "recent" not in totals.index:
        raise InputError(Fault("no positive has the markers that the rule needs.", "survey"))
    hiv, recent = totals.loc["hiv"], totals.loc["recent"]
    positive = hiv.people * hiv.events / hiv.trials
    return {
        "tested": hiv.people,
        "positive": positive,
        "recent": positive * recent.events / recent.trials,
        "design_effect": hiv.people / hiv.trials,
        "recent_design_effect": positive / recent.trials,
    }


def _row(fit: Any, site: str, counts: Mapping[str, Any]) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for indicator in ("mdri", "frr"):
        found = fit.estimates[matching(fit.estimates, indicator=indicator, site=site)].iloc[0]
        row |= {indicator: found["mean"], f"{indicator}_lower": found.lower, f"{indicator}_upper": found.upper}
    row |= {"incidence": np.nan, "incidence_rse": np.inf, "passed": fit.diagnostics.passed}
    try:
        assay = fit.assay(site)
    except InputError as error:
        warnings.warn(f"The rule {fit.model.options.rule.recent_if} is ranked last: {error}", FitWarning, stacklevel=2)
        return row
    result = incidence_from_counts(**counts, assay=assay)
    return row | {"incidence": result.estimate, "incidence_rse": result.rse}
