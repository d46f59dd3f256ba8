"""Ranks fits to the same data by how well they predict data left out."""

import warnings
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from hivmodels._lazy import PyMCModel
from hivmodels.errors import FitWarning, InputError, unknown
from hivmodels.inference.checks import cross_validation
from hivmodels.inference.samplers.settings import Sampler
from hivmodels.inference.workers import run_all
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
    _require_same_data({name: cross_validation.observed_rows(model) for name, model in models.items()})
    if method == "loo":
        scores = [cross_validation.leave_one_out(models[name], fit.groups["posterior"]) for name, fit in fits.items()]
    else:
        scores = [_refitted(fit, models[name], method, workers, scheduler) for name, fit in fits.items()]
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


def _refitted(
    fit: Fit, built: PyMCModel, method: str, workers: int | None, scheduler: str | None
) -> cross_validation.Scores:
    fit.require_no_extensions("Refitting")
    sampler = Sampler(**fit.spec["sampler"])
    folds = cross_validation.folds(cross_validation.observed_rows(built), method)
    tasks = {name: partial(cross_validation.score_fold, fit.model, sampler, *fold) for name, fold in folds.items()}
    results = run_all(tasks, workers, scheduler)
    return cross_validation.Scores(*map(np.array, zip(*results.values(), strict=True)))


def _require_same_data(rows: dict[str, pd.DataFrame]) -> None:
    (first, reference), *others = rows.items()
    for name, other in others:
        try:
            pd.testing.assert_frame_equal(
                other.reset_index(drop=True), reference.reset_index(drop=True), check_dtype=False
            )
        except AssertionError:
            raise InputError(
                f"{name!r} and {first!r} were fitted to different data ({len(other):,} and {len(reference):,} rows), "
                "so their scores are not comparable. Fit both to the same tables, ages and survey design."
            ) from None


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
