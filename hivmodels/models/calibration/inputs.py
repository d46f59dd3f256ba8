"""From a panel's visits to effective counts, which name no subject and are all that a fit saves."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from hivmodels.data.keys import BOTH_SEXES, KEYS
from hivmodels.data.log import DataLog
from hivmodels.errors import Fault, InputError
from hivmodels.models.base import Inputs, Sources
from hivmodels.models.calibration.curves import RecencyCurve
from hivmodels.models.calibration.options import CalibrationOptions
from hivmodels.models.calibration.panel import NAME, read_visits
from hivmodels.models.calibration.subjects import Influence, correlation

# The grid is evenly spaced in the square root of days: 10 days apart at day 100, and 27 at day 730.
_ROOT_STEP = 0.5
# A design effect from fewer subjects than this is too uncertain to use without the whole panel's.
_ENOUGH_SUBJECTS = 30


def read_inputs(sources: Sources, options: CalibrationOptions, log: DataLog) -> Inputs:
    visits = read_visits(sources["panel"], options.rule, log)
    return effective_counts(visits, options.cutoff_days, options.fitted_days, log)


def effective_counts(
    visits: pd.DataFrame, cutoff_days: float, fitted_days: float, log: DataLog
) -> dict[str, pd.DataFrame]:
    """The tables that the likelihoods of the same names observe, and a `summary` of each subtype."""
    untreated, treated = visits[visits.treated == 0], visits[visits.treated == 1]
    early = untreated[untreated.days <= fitted_days]
    _check_early(early, cutoff_days, log)
    curve = RecencyCurve("logit_cubic", cutoff_days)

    def on_mdri(rows: pd.DataFrame) -> Influence:
        return Influence(rows, curve, curve.nodes, curve.widths)

    effects, whole = _design_effects(early, on_mdri)
    tables = {"early_visits": _on_grid(early, early.site.map(effects))}
    summary = early.groupby("site").agg(subjects=("subject", "nunique"), visits=("days", "size"))
    summary = summary.assign(design_effect=effects, plain_correlation=0.0, adapted_correlation=0.0)
    log.note(
        f"{NAME}: the MDRI rests on {len(early):,} untreated visits of {early.subject.nunique():,} subjects up to day "
        f"{fitted_days:g}, {early.recent.sum():,.0f} of them recent. Repeated visits give a design effect of "
        f"{whole.design_effect:.2f}."
    )
    if (untreated.days > cutoff_days).any():
        shares = _long_infected(untreated, cutoff_days, "untreated", log)
        tables["long_untreated"] = _by_subject(shares)
        everything = untreated.assign(days=untreated.days.clip(upper=curve.horizon_days))
        late_days = np.linspace(cutoff_days, max(everything.days), 50)
        effects, late = _design_effects(everything, lambda rows: Influence(rows, curve, late_days, np.ones(50)))
        # Late false-recent results are too few to show how alike a subject's are, so each subject counts once.
        is_late = everything.days > cutoff_days
        late_visits = is_late.groupby([everything.site, everything.subject]).transform("sum")
        tables["all_visits"] = _on_grid(everything, everything.site.map(effects).mask(is_late, late_visits))
        on_plain = (shares - shares.mean()).groupby("subject").sum()
        summary["plain_correlation"] = correlation(whole.by_subject, on_plain)
        summary["adapted_correlation"] = correlation(whole.by_subject, late.by_subject)
    log.left_out(NAME, int((treated.days <= cutoff_days).sum()), "treated, and not infected for longer than the cutoff")
    if (treated.days > cutoff_days).any():
        tables["long_treated"] = _by_subject(_long_infected(treated, cutoff_days, "treated", log))
    return tables | {"summary": summary.reset_index()}


def _check_early(early: pd.DataFrame, cutoff_days: float, log: DataLog) -> None:
    if early.empty:
        raise InputError(Fault("has no untreated visit before the cutoff, so it cannot give an MDRI.", NAME))
    if early.days.max() < cutoff_days / 2:
        message = (
            f"its untreated visits stop at day {early.days.max():g}, far short of the cutoff of {cutoff_days:g}. "
            "Check that the column holds days, not weeks or years, or lower cutoff_days."
        )
        raise InputError(Fault(message, NAME, None, "days"))
    if early.recent.nunique() == 1:
        which = "every" if early.recent.all() else "no"
        message = f"{which} early visit is recent, so there is no curve to fit. Check the rule and the markers' units."
        raise InputError(Fault(message, NAME))
    if early.days.min() > cutoff_days / 8 or early.days.max() < 0.9 * cutoff_days:
        log.warn(
            f"{NAME}: visits run from day {early.days.min():g} to {early.days.max():g}. The rest of the curve, "
            f"from day 0 to {cutoff_days:g}, is extrapolated: compare the MDRI under each form of curve."
        )


def _design_effects(
    visits: pd.DataFrame, influence: Callable[[pd.DataFrame], Influence]
) -> tuple[pd.Series, Influence]:
    """By subtype, since cohorts differ in how often they saw their subjects; and the whole panel's influence."""
    whole, effects = influence(visits), {}
    for site, rows in visits.groupby("site"):
        subjects = rows.subject.nunique()
        effects[site] = influence(rows).design_effect
        if subjects < _ENOUGH_SUBJECTS:
            # At worst, all of a subject's visits say no more than one.
            effects[site] = min(max(effects[site], whole.design_effect), len(rows) / subjects)
    return pd.Series(effects), whole


def _on_grid(visits: pd.DataFrame, design_effects: pd.Series) -> pd.DataFrame:
    """Shares each visit between the two grid days around it, which keeps the mean day of each result."""
    visits = visits.assign(design_effect=design_effects.astype(float))
    days = visits.days.clip(lower=_ROOT_STEP**2)
    step = np.floor(np.sqrt(days) / _ROOT_STEP)
    before, after = (step * _ROOT_STEP) ** 2, ((step + 1) * _ROOT_STEP) ** 2
    onward = (days - before) / (after - before)
    parts = pd.concat([visits.assign(days=before, trials=1 - onward), visits.assign(days=after, trials=onward)])
    parts["trials"] /= parts.design_effect.to_numpy()
    parts["events"] = parts.trials * parts.recent
    cells = parts[parts.trials > 0].groupby(["site", "days"])[["events", "trials"]].sum().reset_index()
    return _with_keys(cells, cells.days)


def _long_infected(visits: pd.DataFrame, cutoff_days: float, status: str, log: DataLog) -> pd.Series:
    """Each subject's share of recent results beyond the cutoff."""
    shares = visits[visits.days > cutoff_days].groupby(["site", "subject"]).recent.mean()
    log.note(
        f"{NAME}: {shares.sum():.3g} of {len(shares):,} {status} subjects test recent beyond the cutoff, "
        "each counted by the share of their visits."
    )
    return shares


def _by_subject(shares: pd.Series) -> pd.DataFrame:
    return _with_keys(shares.groupby("site").agg(events="sum", trials="size").reset_index(), np.nan)


def _with_keys(cells: pd.DataFrame, days: pd.Series | float) -> pd.DataFrame:
    """The age of a row is that of the infection, in days."""
    keyed = cells.assign(sex=BOTH_SEXES, year=np.nan, age_start=days, age_end=days, trials=cells.trials.astype(float))
    return keyed[[*KEYS, "events", "trials"]]
