"""From parameters to incidence, mortality and prevalence on the grid, for tensors and for draws alike."""

from collections.abc import Mapping
from dataclasses import dataclass

from hivmodels.epi import stages
from hivmodels.latent.grid import LexisGrid
from hivmodels.latent.groups import Groups, Values
from hivmodels.latent.mortality import FixedMortality, Rollout, StagedMortality
from hivmodels.latent.terms import Terms


@dataclass(frozen=True)
class Fields:
    """Each is (group, year, age). Groups run over sex within site for tensors, and within draw for arrays."""

    incidence: Values
    prevalence: Values
    excess_mortality: Values
    treated_share: Values | None = None
    net_migration: Values | None = None


FIELDS = tuple(Fields.__dataclass_fields__)


@dataclass(frozen=True)
class Dynamics:
    grid: LexisGrid
    terms: Terms
    mortality: FixedMortality | StagedMortality
    # None without data on ART.
    rollout: Rollout | None

    def fields(self, parameters: Mapping[str, Values], site: int | None = None) -> Fields:
        """With no `site`, the `parameters` are tensors for all sites. With one, they are that site's draws."""
        groups = Groups(self.grid, self.terms, parameters, site)
        coverage = None if self.rollout is None else self._coverage(groups, self.rollout)
        incidence = self._incidence(groups, coverage)
        migration = groups.by_age("migration") if "migration" in set(self.terms.table.surface) else None
        outflow = groups.zeros(self.grid.ages) if migration is None else -migration
        if isinstance(self.mortality, StagedMortality):
            prevalence, mortality = self._by_stages(groups, self.mortality, incidence, coverage, outflow)
        else:
            prevalence, mortality = self._by_rates(groups, self.mortality, incidence, coverage, outflow)
        return Fields(incidence, prevalence, mortality, coverage, None if migration is None else migration[:, None])

    def _incidence(self, groups: Groups, coverage: Values | None) -> Values:
        since_middle = groups.given(self.grid.years - self.grid.years.mean())
        by_year = (
            groups.xp.log(groups.parameter("incidence_level")) + groups.parameter("incidence_trend") * since_middle
        )
        return groups.xp.exp(groups.surface("incidence", by_year=by_year))

    def _coverage(self, groups: Groups, rollout: Rollout) -> Values:
        coverage = groups.expit(groups.surface("art", by_year=groups.of_sites(rollout.logit)))
        return coverage if rollout.ceiling is None else coverage * groups.of_sites(rollout.ceiling[..., None])

    def _given_odds(self, groups: Groups, incidence: Values, first_removal: Values | None) -> tuple[Values, Values]:
        """The odds of HIV by age in the first year, and by year at the youngest age."""
        from hivmodels.latent.lexis_kernels import steady_odds

        level = groups.parameter("entry_prevalence" if self.terms.steady_start else "starting_prevalence")
        odds = level / (1 - level)
        if self.terms.steady_start:
            odds = groups.run(steady_odds, groups.in_first_year(incidence), first_removal, odds)
        starting, drift = odds * groups.xp.exp(groups.by_age("starting")), groups.by_year("entering")
        return starting, starting[:, :1] * groups.xp.exp(drift - groups.in_first_year(drift)[:, None])

    def _by_rates(
        self, groups: Groups, fixed: FixedMortality, incidence: Values, coverage: Values | None, outflow: Values
    ) -> tuple[Values, Values]:
        """Prevalence and excess mortality."""
        from hivmodels.latent.lexis_kernels import prevalence_odds

        factor = groups.surface("mortality", by_year=groups.xp.log(groups.parameter("mortality_factor")))
        mortality = groups.xp.exp(factor) * groups.given(fixed.rates[groups.sites].reshape(-1, *fixed.rates.shape[2:]))
        if coverage is not None and fixed.is_untreated:
            mortality = mortality * (1 - coverage * (1 - groups.parameter("art_mortality_ratio")[..., None]))
        removal = mortality + outflow[:, None]
        given = self._given_odds(groups, incidence, groups.in_first_year(removal))
        odds = groups.run(prevalence_odds, incidence, removal, *given, groups.first)
        return odds / (1 + odds), mortality

    def _by_stages(
        self, groups: Groups, staged: StagedMortality, incidence: Values, coverage: Values | None, outflow: Values
    ) -> tuple[Values, Values]:
        """Prevalence and excess mortality."""
        from hivmodels.latent.stage_kernels import MORTALITY, PREVALENCE, through_stages

        xp, years = groups.xp, self.grid.years
        # The error in mortality is a curve in age times one in time.
        factor_by_age = xp.exp(groups.by_age("mortality"))
        factor_by_year = groups.parameter("mortality_factor") * xp.exp(groups.by_year("mortality"))
        if coverage is None:
            coverage, on_art, priority = groups.zeros(years, self.grid.ages), groups.zeros(years), 1 + groups.zeros([0])
        else:
            on_art = groups.parameter("art_mortality") * groups.given(staged.on_art_trend) + groups.zeros(years)
            priority = groups.parameter("art_priority") + groups.zeros([0])
        first_removal = None
        if self.terms.steady_start:
            untreated = groups.of_sites(stages.ADVANCED_MORTALITY * staged.starting_mix[..., stages.ADVANCED])
            late = groups.of_sites(stages.FIRST_YEAR_MORTALITY * staged.starting_mix[..., stages.STARTED_LATE])
            treated = late + groups.in_first_year(on_art)[:, None]
            deaths = untreated + (treated - untreated) * groups.in_first_year(coverage)
            first_removal = outflow + factor_by_age * groups.in_first_year(factor_by_year)[:, None] * deaths
        starting, entering = self._given_odds(groups, incidence, first_removal)
        by_age, by_year = (
            xp.stack([starting, factor_by_age, outflow], 1),
            xp.stack([entering, factor_by_year, on_art], 1),
        )
        mixes = groups.of_sites(staged.starting_mix), groups.of_sites(staged.entering_mix)
        found = groups.run(
            through_stages,
            *(incidence, coverage, by_age, by_year, priority, groups.given(staged.progression), *mixes, groups.first),
        )
        return found[PREVALENCE], found[MORTALITY]
