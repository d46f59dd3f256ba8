"""Every smooth curve and surface of the model, as one vector of standard normal terms.

The bases are the eigenvectors of a second-order random walk: a constant, a line, then ever finer waves whose
prior standard deviations fall as the walk implies. Keeping the first few loses little and samples far faster.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hivmodels._lazy import Tensor, pt
from hivmodels.components.graph import data
from hivmodels.components.trends import YEARS_PER_DECADE
from hivmodels.latent.assumptions import Assumptions
from hivmodels.latent.grid import LexisGrid

# How far the sexes differ in a term, relative to what they share.
SEX_CONTRAST = 0.5
# The standard deviation of log incidence about a published pattern, in each of its tilt and its curvature.
_FROM_AGE_PATTERN = 0.3
# Where the sexes' difference is known, what is left of it is this share of the usual contrast.
_KNOWN_CONTRAST = 0.35
_ROUGHNESS = ("age_roughness", "time_roughness", "interaction_roughness")
# Roughly the standard error of a term of log incidence, times the root of the cases. It guides the sampler only.
_ERROR = 6.0
_YEARS_PER_AGE_TERM, _YEARS_PER_TIME_TERM = 3.5, 3.0
_INTERACTING_TERMS = 4
# Incidence changes fastest just after the youngest age, so the basis is stretched there.
_AGE_STRETCH = 10.0


def _basis(position: np.ndarray, waves: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows of unit root mean square at positions in [0, 1], and each one's deviation relative to the first wave's."""
    fine = np.linspace(0, 1, 200)
    differences = np.diff(np.eye(len(fine)), 2, axis=0)
    roughness, vectors = (part[..., 2 : 2 + waves] for part in np.linalg.eigh(differences.T @ differences))
    rows = [np.interp(position, fine, vector * np.sign(vector[0]) * math.sqrt(len(fine))) for vector in vectors.T]
    return np.array([position * 0 + 1, (position - 0.5) * math.sqrt(12), *rows]), np.sqrt(
        [1, 1, *(roughness[:1] / roughness)]
    )


def _basis_in_time(clock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    years = np.ptp(clock)
    basis, decay = _basis((clock - clock[0]) / years, math.ceil(years / _YEARS_PER_TIME_TERM))
    # A line moves in proportion to its length, and a second-order walk to the power 1.5. Scales are per decade.
    decay[1:] *= (years / YEARS_PER_DECADE) ** np.where(np.arange(1, len(decay)) == 1, 1, 1.5)
    return basis, decay


class Terms:
    """`table` has a row for each term: its surface, its place in the two bases, and what scales it.

    The data on prevalence and incidence end at `measured_until`. `care` names the steps of the cascade that have data,
    of "diagnosis", "art" and "suppression", which may go on to `care_until`.
    """

    def __init__(
        self,
        grid: LexisGrid,
        assumed: Assumptions,
        steady_start: bool,
        care: Collection[str],
        has_migration: bool,
        is_format_1: bool = False,
        measured_until: float = np.inf,
        care_until: float = -np.inf,
    ) -> None:
        self.steady_start, self.care = steady_start, care
        stretched = np.log1p((grid.ages - grid.ages[0]) / _AGE_STRETCH)
        waves = math.ceil(np.ptp(grid.ages) / _YEARS_PER_AGE_TERM)
        self.by_age, age_decay = _basis(stretched / stretched[-1], waves)
        flat_from = measured_until if assumed.flattening else np.inf
        self.clock = grid.slowed_after(flat_from)
        self.by_time, time_decay = _basis_in_time(self.clock)
        self._care_by_time, care_decay = _basis_in_time(grid.slowed_after(max(flat_from, care_until)))
        self._decays, self._rows = (age_decay, time_decay, care_decay), list[tuple[Any, ...]]()
        ages, times, few = range(len(age_decay)), range(len(time_decay)), slice(1, 1 + _INTERACTING_TERMS)
        self._add("incidence", ages[1:3], [0], "fixed", _FROM_AGE_PATTERN if assumed.age_pattern else 0.7)
        self._add("incidence", ages[3:], [0], "age_roughness", 1 / age_decay[min(3, ages[-1])])
        self._add("incidence", [0], times[2:], "time_roughness")
        self._add("incidence", ages[few], times[few], "interaction_roughness")
        self._add("starting", ages[1:], [0], "starting_departure" if steady_start else "fixed")
        self._add("entering", [0], times[1:3], "fixed", 0.2)
        self._add("mortality", ages[1:3], [0], "mortality_drift")
        for time in times[1:3]:
            # An error in mortality does not go on growing, however many decades the data span.
            self._add("mortality", [0], [time], "mortality_drift", 1 if is_format_1 else 1 / max(time_decay[time], 1))
        times = range(len(care_decay))
        if "art" in care:
            # Where a rising curve carries the trend, the terms in time are only departures from it.
            in_time, shifting = (1.5, 0.5) if is_format_1 else (0.2, 0.15)
            self._add("art", [0], [0], "fixed", 1.5)
            self._add("art", [0], times[1:], "fixed", in_time)
            for age in ages[1:3]:
                self._add("art", [age], [0], "fixed", 0.5)
                self._add("art", [age], times[1:3], "fixed", shifting)
            self._add("art", ages[3:6], [0], "fixed", 0.5)
        for step, level, trend in (("diagnosis", 1.5, 0.3), ("suppression", 1.0, 0.15)):
            if step in care:
                self._add(step, [0], [0], "fixed", level)
                self._add(step, ages[1:3], [0], "fixed", 0.4)
                self._add(step, [0], times[1:3], "fixed", trend)
        if has_migration:
            self._add("migration", ages[:3], [0], "migration_sd")
        self.table = pd.DataFrame(self._rows, columns=["surface", "age", "time", "scale", "size"]).assign(
            contrast=SEX_CONTRAST
        )
        known = ["art"] * assumed.art_by_sex + ["entering"] * assumed.childhood_infection
        self.table.loc[self.table.surface.isin(known), "contrast"] *= _KNOWN_CONTRAST
        if assumed.art_by_sex:
            # The parameter art_sex_difference stands in its place.
            self.table.loc[self.table.eval("surface == 'art' and age == 0 and time == 0"), "contrast"] = 0.0
        self.labels = [f"{row.surface} age{row.age} time{row.time}" for row in self.table.itertuples()]

    def _add(self, surface: str, ages: Iterable[int], times: Iterable[int], scale: str, size: float = 1.0) -> None:
        age_decay, time_decay = self._decays[0], self._decays[2 if surface in self.care else 1]
        self._rows += [(surface, k, j, scale, size * age_decay[k] * time_decay[j]) for k in ages for j in times]

    def loadings(self) -> Mapping[str, np.ndarray]:
        """For each scale in use, how much of it each term has."""
        return {name: np.where(self.table.scale == name, self.table["size"], 0) for name in self.table.scale.unique()}

    def without_roughness(self) -> np.ndarray:
        """Which terms rest on a stated prior. The others' scales are learned, like a hierarchy's."""
        return ~self.table.scale.isin(_ROUGHNESS).to_numpy()

    def stretch(self, scales: Mapping[str, Tensor], cases: float, sexes: int) -> Tensor:
        """(part, term): near 1 where a term is left to its prior, and its size in standard errors where data fix it.

        Sampled at that multiple of itself, a term that the data fix need not move when its roughness does.
        """
        errors = _ERROR / np.sqrt(1 + cases) / np.array([[1], [SEX_CONTRAST]])[:sexes]
        loadings = self.loadings()
        size = sum(scales[name] * data(loadings[name] / errors) for name in _ROUGHNESS if name in loadings)
        return pt.sqrt(1 + size**2)

    def in_age(self, surface: str) -> tuple[np.ndarray, np.ndarray]:
        """The positions of the surface's terms that do not change in time, and their values by age."""
        rows = self.table[(self.table.surface == surface) & (self.table.time == 0)]
        basis = self.by_age[rows.age]
        # In a steady start, prevalence at the youngest age is no departure from the steady state.
        return rows.index.to_numpy(), basis - basis[:, :1] * (surface == "starting" and self.steady_start)

    def in_time(self, surface: str, row: int) -> tuple[np.ndarray, np.ndarray]:
        """The positions of the terms that change this row of `by_age` in time, and their values by year."""
        rows = self.table[(self.table.surface == surface) & (self.table.age == row) & (self.table.time > 0)]
        return rows.index.to_numpy(), (self._care_by_time if surface in self.care else self.by_time)[rows.time]

    def interacting(self, surface: str) -> int:
        """How many rows of `by_age`, after the constant, change in time."""
        return int(self.table.age[(self.table.surface == surface) & (self.table.time > 0)].max())
