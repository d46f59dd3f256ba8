"""From parameters to incidence, mortality and prevalence on the grid, for tensors and for draws alike."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from hivmodels._lazy import pt
from hivmodels.components.graph import data
from hivmodels.epi import stages
from hivmodels.latent.grid import LexisGrid
from hivmodels.latent.mortality import FixedMortality, Rollout, StagedMortality
from hivmodels.latent.terms import SEX_CONTRAST, Terms


@dataclass(frozen=True)
class Fields:
    """Each is (group, age, year). Groups run over sex within site for tensors, and within draw for arrays."""

    incidence: Any
    prevalence: Any
    excess_mortality: Any
    treated_share: Any = None
    net_migration: Any = None


FIELDS = tuple(Fields.__dataclass_fields__)


@dataclass(frozen=True)
class Dynamics:
    grid: LexisGrid
    terms: Terms
    mortality: FixedMortality | StagedMortality
    # None without data on ART.
    rollout: Rollout | None

    def fields(self, values: Any, site: int | None = None) -> Fields:
        """With no `site`, `values` are tensors for all sites. With one, they are that site's draws."""
        from hivmodels.latent import lexis_kernels

        groups = _Groups(self, values, site)
        xp, smooth, parameter = groups.xp, groups.smooth, groups.parameter
        since_middle = groups.given(self.grid.years - self.grid.years.mean())
        incidence = parameter("incidence_level") * xp.exp(
            smooth("incidence") + parameter("incidence_trend") * since_middle
        )
        coverage = self._coverage(groups)
        migration = smooth("migration") if "migration" in set(self.terms.table.surface) else None
        outflow = 0 if migration is None else -migration
        # The drift is a curve in age plus one in time, so its exponential need not be taken at every node.
        factor = (
            parameter("mortality_factor") * xp.exp(smooth("mortality", "age")) * xp.exp(smooth("mortality", "time"))
        )

        if isinstance(self.mortality, StagedMortality):
            odds, mortality = self._by_stages(groups, self.mortality, incidence, factor, coverage, outflow)
        else:
            mortality = factor * groups.given(
                self.mortality.rates[groups.sites].reshape(-1, *self.mortality.rates.shape[2:])
            )
            if coverage is not None and self.mortality.is_untreated:
                mortality = mortality * (1 - coverage * (1 - parameter("art_mortality_ratio")))
            removal = mortality + outflow
            starting = self._starting_log_odds(groups, incidence, removal)
            odds = groups.run(
                lexis_kernels.prevalence_odds, incidence, removal, starting, smooth("entering"), groups.first
            )
        return Fields(incidence, odds / (1 + odds), mortality, coverage, migration)

    def _coverage(self, groups: "_Groups") -> Any:
        if self.rollout is None:
            return None
        share = groups.expit(groups.smooth("art") + groups.of_sites(self.rollout.logit[:, None]))
        return share if self.rollout.ceiling is None else share * groups.of_sites(self.rollout.ceiling[:, None])

    def _starting_log_odds(self, groups: "_Groups", incidence: Any, removal: Any) -> Any:
        from hivmodels.latent import lexis_kernels

        level = groups.parameter("entry_prevalence" if self.terms.steady_start else "starting_prevalence")
        odds = level / (1 - level)
        if self.terms.steady_start:
            odds = groups.level_along(groups.run(lexis_kernels.steady_odds, incidence, removal, odds, groups.first), 2)
        return groups.xp.log(odds) + groups.smooth("starting")

    def _by_stages(
        self, groups: "_Groups", staged: StagedMortality, incidence: Any, factor: Any, coverage: Any, outflow: Any
    ) -> tuple[Any, Any]:
        """The odds of HIV, and excess mortality."""
        from hivmodels.latent.stage_kernels import LATE_DEATHS, ODDS, staged_odds

        if coverage is None:
            coverage = on_art = groups.of_sites(
                np.zeros((len(self.grid.sites), len(self.grid.ages), len(self.grid.years)))
            )
            priority = groups.of_sites(np.ones(len(self.grid.sites)))
        else:
            on_art = factor * coverage * (groups.parameter("art_mortality") * groups.given(staged.on_art_trend))
            priority = groups.parameter("art_priority") * groups.of_sites(np.ones((len(self.grid.sites), 1, 1)))
            priority = priority[:, 0, 0]
        removal, mix = on_art + outflow, staged.starting_mix[..., None, :]
        untreated = groups.of_sites(stages.ADVANCED_MORTALITY * mix[..., stages.ADVANCED])
        first_year = groups.of_sites(stages.FIRST_YEAR_MORTALITY * mix[..., stages.STARTED_LATE])
        at_first = (
            removal + factor * (untreated + (first_year - untreated) * coverage) if self.terms.steady_start else None
        )
        found = groups.run(
            staged_odds,
            *(incidence, removal, self._starting_log_odds(groups, incidence, at_first), groups.smooth("entering")),
            *(factor, coverage, priority, groups.given(staged.progression)),
            *(groups.of_sites(staged.starting_mix), groups.of_sites(staged.entering_mix), groups.first),
        )
        return found[ODDS], found[LATE_DEATHS] + on_art


class _Groups:
    """Lays parameters and data out by group, as tensors for the graph or as arrays for one site's draws."""

    def __init__(self, dynamics: Dynamics, values: Any, site: int | None) -> None:
        grid, self._terms, self._values = dynamics.grid, dynamics.terms, values
        self._is_symbolic, self._sexes = site is None, len(grid.sexes)
        self.xp: Any = pt if self._is_symbolic else np
        self.given: Any = data if self._is_symbolic else np.asarray
        self.expit = pt.sigmoid if self._is_symbolic else expit
        self.sites = list(range(len(grid.sites))) if site is None else [site] * len(values["incidence_level"])
        self.first = self.of_sites(grid.first)
        scale = sum(
            self.given(loading) if name == "fixed" else values[name][..., None, None] * self.given(loading)
            for name, loading in self._terms.loadings().items()
        )
        mixing = np.array([[1, SEX_CONTRAST], [1, -SEX_CONTRAST]] if self._sexes == 2 else [[1.0]])
        mixed = (values["terms"][:, None] * mixing[:, :, None]).sum(axis=2) * scale
        self._coefficients = mixed.reshape((-1, mixed.shape[-1]))

    def of_sites(self, by_site: np.ndarray) -> Any:
        return self.given(np.repeat(by_site[self.sites], self._sexes, axis=0))

    def parameter(self, name: str) -> Any:
        """One that is by site and sex, by site, or the same for all."""
        value = self._values[name]
        if value.ndim == 0:
            return value
        return (value.ravel() if value.ndim == 2 else self.xp.repeat(value, self._sexes))[:, None, None]

    def run(self, kernel: Any, *arguments: Any) -> Any:
        return kernel(*arguments) if self._is_symbolic else kernel.function(*arguments)

    def level_along(self, field: Any, *axes: int) -> Any:
        """Tells the graph that these axes have length 1."""
        return pt.specify_broadcastable(field, *axes) if self._is_symbolic and axes else field

    def smooth(self, surface: str, along: str | None = None) -> Any:
        from hivmodels.latent import lexis_kernels

        layout = self._terms.layout(surface, along)
        field = self.run(lexis_kernels.surface, self._coefficients, *map(self.given, layout))
        return self.level_along(field, *(axis for axis in (1, 2) if layout[axis].shape[1] == 1))
