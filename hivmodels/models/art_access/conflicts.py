"""Treats the reported numbers as exact, and finds the years in which more would start ART than are eligible."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from hivmodels.components.priors import Priors
from hivmodels.data.keys import group_label
from hivmodels.epi.art import Projection
from hivmodels.errors import Fault, InputError
from hivmodels.models.art_access.programme import Programme, Values
from hivmodels.models.art_access.tables import listed

CONFLICT = "Conflict in "

_TAIL = 0.001
_STANDARD_ERRORS = 3.0
# The end of each prior that leaves the most room for the reports. Progression can do so at either end.
_ROOMIEST = {
    **dict.fromkeys(("untreated_mortality", "mortality_factor"), _TAIL),
    **dict.fromkeys(("early_retention", "retention", "inflow_factor"), 1 - _TAIL),
}
_AT_MOST_LISTED = 8


@dataclass(frozen=True)
class LiteralRun:
    """One group's projection at one value of each parameter, with starts held to those who could start."""

    site: int
    sex: int
    wanted: np.ndarray
    projection: Projection

    @property
    def excess(self) -> np.ndarray:
        return self.wanted > self.projection.could_start[0] * (1 + 1e-9)

    def describe(self, programme: Programme) -> str:
        first, years = self.excess.argmax(), programme.years[self.excess]
        counts = self.wanted[first], self.projection.could_start[0, first]
        wanted, could = (f"{count:,.0f}" if counts[0] >= 100 else f"{count:.3g}" for count in counts)
        return (
            f"{CONFLICT}{listed(years)}{group_label(programme.sites[self.site], programme.sexes[self.sex])}: "
            f"more start ART than are eligible. In {years[0]} the reports imply {wanted} starts, but only {could} "
            "could start"
        )


def at_quantiles(priors: Priors, sites: int, quantiles: Mapping[str, float] | None = None) -> dict[str, np.ndarray]:
    """One draw, with every prior at its median unless `quantiles` names it."""
    return {
        name: np.full((1, sites), prior.quantile((quantiles or {}).get(name, 0.5))) for name, prior in priors.items()
    }


def literal_runs(
    programme: Programme, values: Values, starts_by: float = 1, on_art_by: float = 1
) -> Iterator[LiteralRun]:
    for site in range(len(programme.sites)):
        for sex, years in enumerate(programme.year_maps(values, site)):
            wanted = programme.starts_as_reported(values, site, sex, starts_by, on_art_by)
            projection = programme.run(values, site, sex, years, partial(_in_year, wanted))
            # Years after the last report only repeat it, so they cannot conflict.
            silent = np.isnan(programme.reported_starts[site, sex]) & np.isnan(programme.reported_on_art[site, sex, 1:])
            beyond = np.logical_and.accumulate(silent[::-1])[::-1]
            yield LiteralRun(site, sex, np.where(beyond, projection.starts[0], wanted), projection)


def _in_year(starts: np.ndarray, year: int, could_start: np.ndarray) -> np.ndarray:
    return starts[year]


def check_conflicts(programme: Programme, priors: Priors) -> list[str]:
    """Warnings for conflicts at the priors' medians. Raises for those that no plausible values remove."""
    _, central = at_medians(programme, priors)
    conflicts = [run for run in central if run.excess.any()]
    hopeless = _hopeless(programme, priors) if conflicts else set()
    faults = [
        Fault(
            f"{run.describe(programme)}. No plausible value of the priors removes this. Check the units, the "
            "earlier years' inflow or opening stock, eligibility, the prior on retention, and the option on_art_at.",
            "art",
        )
        for run in conflicts
        if (run.site, run.sex) in hopeless
    ]
    for run in central:
        empty = programme.treating[run.site, run.sex] & ~_anyone_eligible(programme, run.site, run.sex)
        if empty.any() and not run.excess[empty].any():
            where = group_label(programme.sites[run.site], programme.sexes[run.sex])
            message = f"{CONFLICT}{listed(programme.years[empty])}{where}: ART has begun, but nobody is eligible."
            faults.append(Fault(f"{message} Set starting_art to 0 there, or a later first_art_year.", "art"))
    if faults:
        raise InputError(faults)
    texts = [f"{run.describe(programme)} at the priors' medians." for run in conflicts[:_AT_MOST_LISTED]]
    if len(conflicts) > _AT_MOST_LISTED:
        others = conflicts[_AT_MOST_LISTED:]
        years = listed(np.concatenate([programme.years[run.excess] for run in others]))
        texts.append(f"{CONFLICT}{years}, in {len(others)} more groups.")
    if texts:
        texts[-1] += (
            " The fit keeps only values at which the eligible suffice, so it moves the inflow, the rates or the "
            "reports, and its intervals understate the uncertainty. Check the inputs."
        )
    return texts


def _anyone_eligible(programme: Programme, site: int, sex: int) -> np.ndarray:
    anyone = np.cumsum(programme.inflow[site, sex]) + programme.opening[site, sex, :-1].sum() > 0
    return anyone & programme.eligible[programme.rule[site, sex]].any(axis=1)


def _hopeless(programme: Programme, priors: Priors) -> set[tuple[int, int]]:
    """The groups still in conflict with every prior and every report at its most accommodating."""

    def error(name: str) -> float:
        return _STANDARD_ERRORS * float(priors[name].quantile(1 - _TAIL)) if name in priors else 0.0

    shrink = np.exp(-error("starting_art_rse")), np.exp(-error("on_art_rse"))
    if programme.loadings is not None:
        spread = np.linalg.norm(programme.loadings, axis=-1)
        programme = copy.copy(programme)
        programme.inflow = programme.inflow * np.exp(_STANDARD_ERRORS * spread)
    found = []
    for progression in (_TAIL, 0.5, 1 - _TAIL) if programme.history else (0.5,):
        values = at_quantiles(priors, len(programme.sites), _ROOMIEST | {"progression_factor": progression})
        values |= {
            "inflow_noise": np.ones((1, *programme.shape)),
            "opening_noise": np.ones((1, *programme.shape[:2], 2)),
            **{name: np.array([error(name)]) for name in ("inflow_rse", "initial_rse", "on_art_rse")},
        }
        runs = literal_runs(programme, values, *shrink)
        found.append({(run.site, run.sex) for run in runs if run.excess.any()})
    return set.intersection(*found)


def at_medians(programme: Programme, priors: Priors) -> tuple[dict[str, np.ndarray], list[LiteralRun]]:
    """Each prior's median, and the runs that they give with the reports taken as exact."""
    medians = at_quantiles(priors, len(programme.sites))
    return medians, list(literal_runs(programme, medians))
