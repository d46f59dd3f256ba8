"""From parameters to incidence, mortality and prevalence on the grid, for tensors and for draws alike."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hivmodels.epi import stages
from hivmodels.latent.assumptions import Assumptions
from hivmodels.latent.grid import LexisGrid
from hivmodels.latent.groups import Groups, Values
from hivmodels.latent.mortality import FixedMortality, Rollout, StagedMortality
from hivmodels.latent.patterns import PARENTS_AGES, Patterns
from hivmodels.latent.terms import Terms

# Coverage at these ages stands for that of all adults with HIV.
_TRANSMITTING_AGES = (20, 25, 30, 35, 40, 45)
# In the first year, infections since the age of 15 take over from those of childhood over about this many years of age.
_YEARS_TO_TAKE_OVER = 5.0
# The centre of Naomi's prior for the log odds of viral suppression on ART.
_USUALLY_SUPPRESSED = 2.0


@dataclass(frozen=True)
class Fields:
    """Each is (group, year, age). Groups run over sex within site for tensors, and within draw for arrays."""

    incidence: Values
    prevalence: Values
    excess_mortality: Values
    treated_share: Values | None = None
    net_migration: Values | None = None
    diagnosed_share: Values | None = None
    suppressed_share: Values | None = None


FIELDS = tuple(Fields.__dataclass_fields__)


@dataclass(frozen=True)
class Dynamics:
    grid: LexisGrid
    terms: Terms
    mortality: FixedMortality | StagedMortality
    # None without data on ART.
    rollout: Rollout | None
    assumed: Assumptions
    patterns: Patterns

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
        migration = None if migration is None else migration[:, None]
        return Fields(incidence, prevalence, mortality, coverage, migration, **self._cascade(groups, coverage))

    def _cascade(self, groups: Groups, coverage: Values) -> dict[str, Values]:
        """The diagnosed are the treated and a part of the rest. The suppressed are a part of the treated."""
        found = {}
        if "diagnosis" in self.terms.care:
            found["diagnosed_share"] = coverage + (1 - coverage) * groups.expit(groups.surface("diagnosis", 0.0))
        if "suppression" in self.terms.care:
            found["suppressed_share"] = coverage * groups.expit(groups.surface("suppression", _USUALLY_SUPPRESSED))
        return found

    def _incidence(self, groups: Groups, coverage: Values | None) -> Values:
        since_middle = groups.given(self.terms.clock - self.terms.clock.mean())
        by_year = (
            groups.xp.log(groups.parameter("incidence_level")) + groups.parameter("incidence_trend") * since_middle
        )
        if coverage is not None and self.assumed.art_prevention:
            by_year = by_year + self._log_untreated(groups, coverage)
        by_age = self.patterns.log_incidence(self.grid.sexes, self.grid.ages) * self.assumed.age_pattern
        return groups.xp.exp(groups.surface("incidence", by_year, groups.of_sexes(by_age)))

    def _log_untreated(self, groups: Groups, coverage: Values) -> Values:
        """log(1 - art_prevention x coverage), about its mean over the years so that the level keeps its meaning."""
        nodes = np.unique(np.abs(self.grid.ages[:, None] - _TRANSMITTING_AGES).argmin(axis=0))
        adults = groups.over_sexes(coverage[:, :, groups.given(nodes)].mean(axis=2))
        logs = groups.xp.log1p(-groups.parameter("art_prevention") * adults)
        return logs - logs.mean(axis=1, keepdims=True)

    def _coverage(self, groups: Groups, rollout: Rollout) -> Values:
        logit = groups.of_sites(rollout.logit)
        if self.assumed.art_by_sex:
            logit = logit + groups.parameter("art_sex_difference") * groups.of_sexes(np.array([[0.5], [-0.5]]))
        coverage = groups.expit(groups.surface("art", logit))
        return coverage if rollout.ceiling is None else coverage * groups.of_sites(rollout.ceiling[..., None])

    def _given_odds(self, groups: Groups, incidence: Values, first_removal: Values | None) -> tuple[Values, Values]:
        """The odds of HIV by age in the first year, and by year at the youngest age."""
        from hivmodels.latent.lexis_kernels import steady_odds

        is_steady, is_anchored = self.terms.steady_start, self.assumed.childhood_infection
        if is_steady and is_anchored:
            odds = groups.zeros([0])
        else:
            level = groups.parameter("entry_prevalence" if is_steady else "starting_prevalence")
            odds = level / (1 - level)
        if is_steady:
            odds = groups.run(steady_odds, groups.in_first_year(incidence), first_removal, odds)
        starting, drift = odds * groups.xp.exp(groups.by_age("starting")), groups.by_year("entering")
        if is_anchored:
            return self._with_children(groups, starting, drift)
        return starting, starting[:, 0, None] * groups.xp.exp(drift - groups.in_first_year(drift)[:, None])

    def _with_children(self, groups: Groups, starting: Values, drift: Values) -> tuple[Values, Values]:
        """Adds those who were infected as children to the `starting` odds of adults' infections."""
        grid = self.grid
        from_childhood = np.exp((grid.ages[0] - grid.ages) / _YEARS_TO_TAKE_OVER)
        adults = starting if self.terms.steady_start else starting * groups.given(1 - from_childhood)
        first, end = np.searchsorted(grid.ages, PARENTS_AGES)
        # Women are the first of the sexes, where they are fitted.
        parents = groups.of_first_sex(adults[:, first:end].mean(axis=1, keepdims=True))
        ratio = groups.of_sites(self.patterns.log_entry_ratio(grid.sexes[0], grid.years[grid.first], grid.years))
        entering = groups.parameter("childhood_infection") * parents * groups.xp.exp(ratio + drift)
        return adults + groups.in_first_year(entering)[:, None] * groups.given(from_childhood), entering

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
