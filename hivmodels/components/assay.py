"""A recency assay whose mean duration of recent infection (MDRI) and false-recent rate (FRR) are uncertain."""

import json
import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from hivmodels._lazy import Tensor, pm
from hivmodels.components.graph import data
from hivmodels.components.priors import Prior, Priors, PriorSlot, mark_stated
from hivmodels.data.keys import ALL_SITES
from hivmodels.data.log import DataLog
from hivmodels.errors import Fault, InputError, unknown
from hivmodels.settings import Settings

# The estimator divides by MDRI - FRR x T, so the priors must keep well clear of zero.
_TAIL = 1e-3
_Given = TypeVar("_Given", bound=Settings)
_LARGEST_RELATIVE_ERROR = 5
_ESTIMATED = ("mdri_days", "mdri_rse", "frr", "frr_rse", "correlation")
_QUANTILES = (np.arange(4000) + 0.5) / 4000


def _below_one(value: float) -> float:
    if value >= 1:
        raise ValueError(f"should be less than 1; got {value:g}. Write {value:g}% as {value / 100:g}.")
    return value


_Proportion = Annotated[float, Field(ge=0), AfterValidator(_below_one)]


class Assay(Settings):
    """The properties of a test for recent infection, with their uncertainty.

    Wherever an Assay is taken, so is a dict of its keys, a `Calibration` fit, that fit's folder, or `{"path":
    folder, "subtype": "C"}`.

    Examples
    --------
    >>> assay = hm.Assay(mdri_days=130, mdri_rse=0.05, frr=0.002, frr_rse=0.5)
    """

    mdri_days: float = Field(gt=1)
    """The mean duration of recent infection (MDRI), in days. It is required."""
    mdri_rse: _Proportion = 0.0
    """The MDRI's standard error, divided by the MDRI. By default, zero, with a warning."""
    frr: _Proportion = 0.0
    """The false-recent rate (FRR), as a proportion. By default, zero, with a warning."""
    frr_rse: float = Field(default=0.0, ge=0)
    """The FRR's standard error, divided by the FRR. By default, zero, with a warning."""
    cutoff_days: float = Field(default=730.5, gt=1)
    """The time T, in days, beyond which a recent result is false."""
    correlation: float = Field(default=0.0, gt=-1, lt=1)
    """The correlation between the errors of the MDRI and the FRR."""
    probability_recent: tuple[Annotated[float, Field(ge=0, le=1)], ...] | None = Field(default=None, min_length=2)
    """The chance of testing recent at evenly spaced times from infection to the cutoff, both included. Only its shape
    matters, and only for prior tests and screening. A calibration gives it.
    """
    notes: tuple[str, ...] = ()
    """Sentences that are repeated as warnings by whatever uses the assay. By default, none."""

    @model_validator(mode="before")
    @classmethod
    def _from_calibration(cls, given: Any) -> Any:
        if isinstance(given, str | PathLike):
            given = {"path": given}
        if isinstance(given, Mapping) and "path" in given:
            changes = {key: value for key, value in given.items() if key not in ("path", "subtype")}
            return calibrated(saved_about(given["path"]), given.get("subtype"), changes)
        return calibrated(given.about, None, {}) if hasattr(given, "about") else given

    @model_validator(mode="after")
    def _possible(self) -> "Assay":
        if self.mdri_days > self.cutoff_days:
            raise ValueError("mdri_days cannot exceed cutoff_days, the time T up to which it is measured.")
        if self.frr_rse > _LARGEST_RELATIVE_ERROR:
            raise ValueError(f"frr_rse is a proportion of frr. Write {self.frr_rse:g}% as {self.frr_rse / 100:g}.")
        if self.probability_recent and not any(self.probability_recent):
            raise ValueError("probability_recent cannot be zero throughout.")
        self.check(Priors(self.prior_slots(), {}))
        return self

    def prior_slots(self) -> dict[str, PriorSlot]:
        variance = math.log1p(self.mdri_rse**2)
        mdri = Prior.of(self.mdri_days)
        if variance:
            mdri = Prior("LogNormal", mu=math.log(self.mdri_days) - variance / 2, sigma=math.sqrt(variance))
        return {
            "mdri": PriorSlot("mean duration of recent infection, in days", mdri, "positive"),
            "frr": PriorSlot("false-recent rate", frr_prior(self.frr, self.frr_rse), "unit"),
        }

    def check(self, priors: Priors) -> None:
        check_informative(priors["mdri"].quantile(_TAIL), priors["frr"].quantile(1 - _TAIL), self.cutoff_days)
        if self._is_correlated(priors):
            if priors["mdri"].distribution != "LogNormal":
                raise InputError("With a correlation between MDRI and FRR, the prior mdri must be a LogNormal.")
            self._coupling(priors["frr"])

    def _is_correlated(self, priors: Priors) -> bool:
        return bool(self.correlation) and not (priors["mdri"].is_fixed or priors["frr"].is_fixed)

    def _coupling(self, frr: Prior) -> tuple[float, float, float]:
        """The mean and sd of the FRR's cube root, which is nearly normal, and its correlation with log MDRI."""
        values = frr.quantile(_QUANTILES)
        roots = np.cbrt(values)
        reachable = float(np.corrcoef(values, roots)[0, 1])
        if abs(self.correlation) >= reachable:
            raise InputError(f"an FRR this skewed cannot have a correlation beyond {reachable:.2f} with the MDRI.")
        return float(roots.mean()), float(roots.std()), self.correlation / reachable

    def variables(self, priors: Priors, names: tuple[str, str] = ("mdri", "frr")) -> tuple[Tensor, Tensor]:
        """Adds `mdri` (days) and `frr` to the PyMC model in context."""
        if not self._is_correlated(priors):
            return priors["mdri"].variable(names[0]), priors["frr"].variable(names[1])
        frr, mdri = priors["frr"].variable(names[1]), priors["mdri"].to_dict()
        centre, spread, coupling = self._coupling(priors["frr"])
        slope = mdri["sigma"] * coupling / spread
        mu = data(mdri["mu"] - slope * centre) + data(slope) * frr ** (1 / 3)
        given_frr = pm.LogNormal(names[0], mu=mu, sigma=data(mdri["sigma"] * math.sqrt(1 - coupling**2)))
        return mark_stated(given_frr, priors["mdri"]), frr

    def warnings(self, priors: Priors | None = None) -> list[str]:
        """An omitted uncertainty narrows every interval, so it is never assumed in silence."""
        priors = priors or Priors(self.prior_slots(), {})
        given = self.model_fields_set
        omitted = {
            "mdri_rse": priors["mdri"].is_fixed,
            "frr": priors["frr"] == Prior.of(0),
            "frr_rse": self.frr > 0 and priors["frr"].is_fixed,
        }
        keys = [key for key, matters in omitted.items() if matters and key not in given]
        text = f"The assay has no {' or '.join(keys)}, so zero is assumed and the intervals may be too narrow."
        return [*self.notes, *([text] if keys else [])]


def assay_in_use(assay: _Given | None, has_results: bool, log: DataLog) -> _Given | None:
    """An assay and a survey's recency results are of use only together."""
    if has_results and assay is None:
        raise InputError(
            "The survey has recency results but no assay. Add [assay] with mdri_days, mdri_rse, frr and frr_rse, "
            "and cutoff_days if the MDRI is not for a cutoff of two years."
        )
    if assay and not has_results:
        log.warn("The survey has no recency results, so the assay is not used. Is the column named `recent`?")
    return assay if has_results else None


def calibrated(about: Mapping[str, Any], subtype: Any, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of an Assay, from what a calibration says `about` itself."""
    if "assays" not in about:
        raise InputError("this result is not a calibration. Give a fit of Calibration, or its folder.")
    records = about["assays"]
    site = str(subtype) if subtype is not None else next(iter(records)) if len(records) == 1 else ALL_SITES
    if site not in records:
        raise InputError(unknown("subtype", site, records))
    record = dict(records[site])
    if changes.get("cutoff_days", record["cutoff_days"]) != record["cutoff_days"]:
        raise InputError(f"the calibration is for cutoff_days = {record['cutoff_days']:g}. Refit it for another.")
    if "frr" in changes:
        # An FRR from elsewhere has its own error, and none in common with this MDRI.
        record = {key: value for key, value in record.items() if key not in ("frr_rse", "correlation")}
    keys = record | dict(changes)
    is_as_calibrated = not changes.keys() & {"frr", "frr_rse", "mdri_rse", "correlation"}
    if is_as_calibrated and not _is_usable(record) and not _is_usable(keys):
        # Assay's own messages suspect a percentage, and following them would shrink an error that was measured.
        found = ", ".join(f"{key} = {record[key]:.3g}" for key in _ESTIMATED if key in record)
        raise InputError(
            f"the calibration is too uncertain to serve as an assay ({found}). Calibrate with more subjects, "
            'with subtypes together, or with curve = "spline"; or give frr and frr_rse from another source.'
        )
    return keys


def _is_usable(keys: Mapping[str, Any]) -> bool:
    try:
        Assay(**keys)
    except InputError:
        return False
    return True


def saved_about(folder: Any) -> dict[str, Any]:
    """Reads one attribute of a saved result; loading its draws would take seconds."""
    import h5netcdf

    try:
        path = Path(folder) if Path(folder).is_file() else Path(folder) / "posterior.nc"
        with h5netcdf.File(path, "r") as saved:
            return json.loads(saved.attrs["about"])
    except (OSError, KeyError, TypeError, ValueError):
        raise InputError(Fault(f"{folder} is not a folder that a calibration was saved to.", "path")) from None


def frr_prior(frr: float, relative_error: float) -> Prior:
    return Prior("Beta", mu=frr, sigma=frr * relative_error) if frr * relative_error else Prior.of(frr)


def check_informative(mdri_days: np.ndarray, frr: np.ndarray, cutoff_days: float) -> None:
    if np.any(mdri_days <= frr * cutoff_days):
        raise InputError(
            f"the MDRI (down to {np.min(mdri_days):.0f} days) must stay above FRR x cutoff "
            f"(up to {np.max(frr) * cutoff_days:.0f} days), or the assay says nothing about incidence. "
            "Check that frr is a proportion, not a percentage, and that mdri_days is in days."
        )
