"""A calibration as the assay of another model."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.components.assay import Assay, calibrated
from hivmodels.components.assays import Assays, from_calibration
from hivmodels.data.keys import ALL_SITES
from hivmodels.models.calibration.estimates import properties
from hivmodels.results.fit import Fit

# Of the curve that an assay keeps.
_POINTS = 25


class CalibrationFit(Fit):
    """The result of `Calibration`. It can be given as the `assay` of another model."""

    plotted = ("frr",)

    def assay(self, subtype: str | None = None, **changes: Any) -> Assay:
        """An `Assay` with the means, relative errors and correlation of `paired_draws`.

        Parameters
        ----------
        subtype
            By default, the mixture of subtypes.
        **changes
            Keys of `Assay` that replace the calibration's.

        Examples
        --------
        >>> assay = fit.assay("C")
        """
        return Assay(**calibrated(self.about, subtype, changes))

    def assays(self, by: str = "subtype", **changes: Any) -> Assays:
        """An assay for each subtype. The mixture serves people whose subtype is blank or was not calibrated.

        Parameters
        ----------
        by
            The survey's column of subtypes.
        **changes
            Keys of `Assay` that replace the calibration's in every subtype.

        Examples
        --------
        >>> hm.Recency("survey.csv", assay=fit.assays())
        """
        return from_calibration(self.about, by, changes)

    def paired_draws(self) -> pd.DataFrame:
        """Draws of each subtype's (`site`) `mdri`, in days, and `frr`.

        They are ordered so that each pair has the dependence that their shared subjects give.

        Examples
        --------
        >>> fit.paired_draws().plot.scatter("mdri", "frr")
        """
        return _paired_draws(self)

    def _figures(self) -> dict[str, Callable[..., Any]]:
        from hivmodels.models.calibration.figure import plot_recency

        return {"probability_recent": partial(plot_recency, self), **super()._figures()}


def assay_records(fit: Fit) -> dict[str, dict[str, Any]]:
    """The keys of an Assay, for each subtype. They are checked when used: a rare subtype's may be too vague."""
    records = {}
    for site, draws in _paired_draws(fit).groupby("site"):
        record = {"cutoff_days": fit.model.options.cutoff_days, "notes": _notes(fit, site)}
        record |= {"mdri_days": float(draws.mdri.mean()), "mdri_rse": _relative_error(draws.mdri)}
        curve = fit.estimates[(fit.estimates.indicator == "probability_recent") & (fit.estimates.site == site)]
        if len(curve):
            days = np.linspace(0, fit.model.options.cutoff_days, _POINTS) + fit.model.options.screening_delay_days
            record["probability_recent"] = np.interp(days, curve.age_start, curve["mean"]).round(4).tolist()
        if "frr" in draws:
            record |= {"frr": float(draws.frr.mean()), "frr_rse": _relative_error(draws.frr)}
            if record["frr_rse"] and record["mdri_rse"]:
                record["correlation"] = float(draws.mdri.corr(draws.frr))
        records[site] = record
    return records


def _paired_draws(fit: Fit) -> pd.DataFrame:
    """Reorders the FRR's draws to correlate with the MDRI's. The likelihood treats the two as independent."""
    model, draws = fit.model, fit._draws
    context, tables = model.options.context, []
    correlation = model.inputs["summary"]["adapted_correlation" if context else "plain_correlation"].iloc[0]
    for site, found in properties(model.layout, draws).items():
        table = pd.DataFrame({"site": site, "mdri": found["mdri"]})
        if "frr" in found:
            untreated = found["frr_untreated_adapted" if context else "frr_untreated"]
            table["frr"] = found["frr"][_pairing(found["mdri"], untreated, correlation, draws.rng(f"pairs {site}"))]
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _pairing(first: np.ndarray, second: np.ndarray, correlation: float, rng: np.random.Generator) -> np.ndarray:
    """The order of `second` that joins it to `first` as a Gaussian copula does, changing neither's draws."""
    scores = np.sort(rng.standard_normal(len(first)))[first.argsort().argsort()]
    partners = correlation * scores + np.sqrt(max(1 - correlation**2, 0)) * rng.standard_normal(len(first))
    return second.argsort()[partners.argsort().argsort()]


def _relative_error(draws: pd.Series) -> float:
    return float(draws.std() / draws.mean()) if draws.nunique() > 1 else 0.0


def _notes(fit: Fit, site: str) -> list[str]:
    options, notes = fit.model.options, []
    if not fit.diagnostics.passed:
        notes.append("The assay comes from a calibration that failed its diagnostics.")
    if site == ALL_SITES and len(fit.model.hierarchy.sites) > 1 and not options.subtype_shares:
        notes.append(
            "The assay mixes subtypes as the calibration panel does. Choose a subtype, "
            "or calibrate with the subtype_shares of the population surveyed."
        )
    return notes
