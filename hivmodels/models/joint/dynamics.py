"""From parameters to incidence, mortality and prevalence on the grid, for tensors and for draws alike."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from hivmodels._lazy import pt
from hivmodels.components.graph import data
from hivmodels.models.joint.lexis_grid import LexisGrid
from hivmodels.models.joint.terms import SEX_CONTRAST, Terms


@dataclass(frozen=True)
class Fields:
    """Each is (group, age, year). Groups run over sex within site for tensors, and within draw for arrays."""

    incidence: Any
    prevalence: Any
    excess_mortality: Any
    treated_share: Any = None
    net_migration: Any = None


@dataclass(frozen=True)
class Dynamics:
    """`mortality` is (site, sex, age, year) and `art_ramp` is by year, or None without data on ART."""

    grid: LexisGrid
    terms: Terms
    mortality: np.ndarray
    art_ramp: np.ndarray | None
    art_lowers_mortality: bool

    def fields(self, values: Any, site: int | None = None) -> Fields:
        """With no `site`, `values` are tensors for all sites. With one, they are that site's draws."""
        from hivmodels.components import lexis

        symbolic, sexes = site is None, len(self.grid.sexes)
        xp, given = (pt, data) if symbolic else (np, np.asarray)
        units = [site] * len(values["incidence_level"]) if site is not None else list(range(len(self.grid.sites)))

        def run(kernel: Any, *arguments: Any) -> Any:
            return kernel(*arguments) if symbolic else kernel.function(*map(np.ascontiguousarray, arguments))

        def by_group(name: str) -> Any:
            """A parameter that is by site and sex, by site, or the same for all."""
            value = values[name]
            if value.ndim == 0:
                return value
            return (value.ravel() if value.ndim == 2 else xp.repeat(value, sexes))[:, None, None]

        def smooth(name: str) -> Any:
            layout = self.terms.layout(name)
            field = run(lexis.surface, coefficients, *map(given, layout))
            level_axes = [axis for axis in (1, 2) if layout[axis].shape[1] == 1]
            return pt.specify_broadcastable(field, *level_axes) if symbolic and level_axes else field

        scale = sum(
            given(loading) if name == "fixed" else values[name][..., None, None] * given(loading)
            for name, loading in self.terms.loadings().items()
        )
        mixing = np.array([[1, SEX_CONTRAST], [1, -SEX_CONTRAST]] if sexes == 2 else [[1.0]])
        mixed = (values["terms"][:, None] * mixing[:, :, None]).sum(axis=2) * scale
        coefficients = mixed.reshape((-1, mixed.shape[-1]))

        since_middle = given(self.grid.years - self.grid.years.mean())
        incidence = by_group("incidence_level") * xp.exp(
            smooth("incidence") + by_group("incidence_trend") * since_middle
        )
        supplied = given(self.mortality[units].reshape(-1, *self.mortality.shape[2:]))
        mortality = by_group("mortality_factor") * supplied * xp.exp(smooth("mortality"))
        coverage = migration = None
        if self.art_ramp is not None:
            ramp = given(self.art_ramp)
            coverage = ramp * (pt.sigmoid if symbolic else expit)(smooth("art"))
            if self.art_lowers_mortality:
                mortality = mortality * (1 - coverage * (1 - by_group("art_mortality_ratio")))
        if "migration" in set(self.terms.table.surface):
            migration = smooth("migration")
        removal = mortality if migration is None else mortality - migration
        first = given(np.repeat(self.grid.first[units], sexes))
        level = by_group("entry_prevalence" if self.terms.steady_start else "starting_prevalence")
        baseline = level / (1 - level)
        if self.terms.steady_start:
            baseline = run(lexis.steady_odds, incidence, removal, baseline, first)
            baseline = pt.specify_broadcastable(baseline, 2) if symbolic else baseline
        starting = xp.log(baseline) + smooth("starting")
        odds = run(lexis.prevalence_odds, incidence, removal, starting, smooth("entering"), first)
        return Fields(incidence, odds / (1 + odds), mortality, coverage, migration)
