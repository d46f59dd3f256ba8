"""Ranks fits to the same data by how well they predict data left out."""

import warnings
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from hivmodels._lazy import PyMCModel
from hivmodels.components.likelihoods import observations
from hivmodels.data.keys import KEYS
from hivmodels.errors import FitWarning, InputError, unknown
from hivmodels.inference.checks import cross_validation
from hivmodels.inference.samplers.settings import Sampler
from hivmodels.inference.workers import run_all
from hivmodels.report.tables import describe_group
from hivmodels.results.fit import Fit

METHODS = ("loo", *cross_validation.FOLDS)
# A difference in elpd below this is small whatever its standard error.
_SMALL_DIFFERENCE = 4


def compare(
    fits: Mapping[str, Fit], method: str = "loo", *, workers: int | None = None, scheduler: str | None = None
) -> pd.DataFrame:
    """Ranks fits to the same data by how well they predict data that are left out.

    Parameters
    ----------
    fits
        Two or more, by name.
    method
        Leaves out each row ("loo", the default); or, by refitting, each "site", a tenth of the "areas" at a time, or
        each "future" round of surveys.
    workers, scheduler
        Where the work runs, as for `batch`. By default, a local process for each core.

    Returns
    -------
    pandas.DataFrame
        A row for each fit, best first. `elpd_diff` is how far it falls behind the best, and `weight` its stacking
        weight. `unreliable` counts the rows with a Pareto k above 0.7, or the refits that failed their diagnostics or
        gave an imprecise score. A refit scores each site's rows together.

    Examples
    --------
    >>> hm.compare({"cubic": hm.load("cubic"), "spline": hm.load("spline")})
    """
    if method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
    if not isinstance(fits, Mapping) or len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError(
            'Give two or more fits by name, as in compare({"cubic": one, "spline": other}). hm.load opens a folder.'
        )
    models = {name: fit.model.build() for name, fit in fits.items()}
    shared = _shared_rows(fits, models)
    if method == "loo":
        scores = [_left_out(fit, models[name], shared[name]) for name, fit in fits.items()]
    else:
        scores = [_refitted(fit, models[name], shared[name], method, workers, scheduler) for name, fit in fits.items()]
    elpd = np.array([score.elpd for score in scores])
    behind = elpd[elpd.sum(axis=1).argmax()] - elpd
    table = pd.DataFrame(
        {
            "elpd": elpd.sum(axis=1),
            "se": _error_of_sum(elpd),
            "elpd_diff": behind.sum(axis=1),
            "diff_se": _error_of_sum(behind),
            "weight": cross_validation.stacking_weights(elpd),
            "unreliable": [int(score.unreliable.sum()) for score in scores],
        },
        pd.Index(list(fits), name="fit"),
    ).sort_values("elpd", ascending=False)
    table["verdict"] = [_verdict(rank, row) for rank, (_, row) in enumerate(table.iterrows())]
    for text in _warnings(table, fits, method, elpd.shape[1]):
        warnings.warn(text, FitWarning, stacklevel=2)
    return table


def _left_out(fit: Fit, built: PyMCModel, shared: pd.Series) -> cross_validation.Scores:
    scores, kept = cross_validation.leave_one_out(built, fit.groups["posterior"]), shared.to_numpy()
    return cross_validation.Scores(scores.elpd[kept], scores.unreliable[kept])


def _refitted(
    fit: Fit, built: PyMCModel, shared: pd.Series, method: str, workers: int | None, scheduler: str | None
) -> cross_validation.Scores:
    fit.require_no_extensions("Refitting")
    sampler, kept = Sampler(**fit.spec["sampler"]), shared.sort_index().to_numpy()
    every = cross_validation.folds(cross_validation.observed_rows(built), method).items()
    folds = {name: (fitted, scored & kept) for name, (fitted, scored) in every if (scored & kept).any()}
    tasks = {name: partial(cross_validation.score_fold, fit.model, sampler, *fold) for name, fold in folds.items()}
    results = run_all(tasks, workers, scheduler)
    return cross_validation.Scores(*map(np.array, zip(*results.values(), strict=True)))


def _shared_rows(fits: Mapping[str, Fit], models: Mapping[str, PyMCModel]) -> dict[str, pd.Series]:
    """Which of each fit's `observed_rows` all the fits observe.

    Fits to the same tables may use different rows of them, as when a forecast reaches later rows of ART coverage.
    """
    rows = {name: cross_validation.observed_rows(model) for name, model in models.items()}
    (first, reference), *others = rows.items()
    if not (different := [name for name, other in others if not _are_alike(other, reference)]):
        return {name: pd.Series(True, own.index) for name, own in rows.items()}
    keys = {name: _as_text(own) for name, own in rows.items()}
    common = set.intersection(*map(set, keys.values()))
    unlike = [name for name in different if not _have_same_tables(fits[name], fits[first])]
    if unlike or not common:
        name = (unlike or different)[0]
        raise InputError(
            f"{name!r} and {first!r} were fitted to different data, so their scores are not comparable. "
            f"{_difference({own: models[own] for own in (name, first)})} Fit both to the same tables, ages and "
            "survey design."
        )
    text = f"The fits use different rows of the same tables. Only the {len(common):,} that all of them use are scored."
    warnings.warn(text, FitWarning, stacklevel=3)
    return {name: own.isin(common) for name, own in keys.items()}


def _are_alike(rows: pd.DataFrame, others: pd.DataFrame) -> bool:
    try:
        pd.testing.assert_frame_equal(rows.reset_index(drop=True), others.reset_index(drop=True), check_dtype=False)
    except AssertionError:
        return False
    return True


def _as_text(rows: pd.DataFrame) -> pd.Series:
    """A key for each row. Rows that are alike are numbered."""
    texts = pd.Series([str(row) for row in rows.itertuples(index=False)], rows.index)
    return texts + texts.groupby(texts).cumcount().astype(str)


def _have_same_tables(fit: Fit, other: Fit) -> bool:
    """But for a table that is not observed, such as a population, which only one of them has."""
    if set(fit.groups.get("observed_data", ())) != set(other.groups.get("observed_data", ())):
        return False
    return all(_are_alike(fit.inputs[name], other.inputs[name]) for name in fit.inputs.keys() & other.inputs.keys())


def _difference(models: Mapping[str, PyMCModel]) -> str:
    """The first source in which two fits differ, and a row that shows it."""
    (name, ours), (other_name, theirs) = ((name, observations(model)) for name, model in models.items())
    for source in dict.fromkeys([*ours, *theirs]):
        if source not in ours or source not in theirs:
            return f"Only {name if source in ours else other_name!r} has the {(ours | theirs)[source].words} data."
        one, other = (own[source].rows.round(6) for own in (ours, theirs))
        both = one.merge(other, "outer", indicator="found").query("found != 'both'")
        if both.empty:
            continue
        row, subject = both.iloc[0], f"In the {ours[source].words} data"
        pair = both[both.duplicated(KEYS, keep=False)].sort_values([*KEYS, "found"]).drop_duplicates([*KEYS, "found"])
        if pair.found.iloc[:2].nunique() < 2:
            return f"{subject}, only {name if row.found == 'left_only' else other_name!r} has a row for {_group(row)}."
        left, right = pair.iloc[0], pair.iloc[1]
        return (
            f"{subject}, {_group(left)} count "
            f"as {left.events:g} of {left['size']:g} in {name!r}, and as {right.events:g} of {right['size']:g} in "
            f"{other_name!r}. Weights and design effects change these effective counts."
        )
    return "One has a row more than once."


def _group(row: pd.Series) -> str:
    return describe_group(pd.Series({**row, "year_start": row.year, "year_end": row.year}))


def _error_of_sum(values: np.ndarray) -> np.ndarray:
    units = values.shape[1]
    return np.sqrt(units) * values.std(axis=1, ddof=1) if units > 1 else np.full(len(values), np.nan)


def _verdict(rank: int, row: pd.Series) -> str:
    if rank == 0:
        return "best"
    return (
        "clearly worse"
        if row.elpd_diff > _SMALL_DIFFERENCE and row.elpd_diff > 2 * row.diff_se
        else "not clearly worse"
    )


def _warnings(table: pd.DataFrame, fits: Mapping[str, Fit], method: str, units: int) -> list[str]:
    found = [
        f"{name!r} failed its diagnostics, so its score means little."
        for name, fit in fits.items()
        if not fit.diagnostics.passed
    ]
    for name, count in table.unreliable[table.unreliable > 0].items():
        if method == "loo":
            found.append(
                f"{name!r}: {count} of {units} rows have a Pareto k above {cross_validation.WORST_PARETO_K}, "
                'so its score is probably too good. Compare by refitting, with method "site" or "future".'
            )
        else:
            found.append(
                f"{name!r}: {count} of {units} refits failed their diagnostics, or have too few draws near the data "
                "left out to score them well. Fit it with more draws."
            )
    return found
