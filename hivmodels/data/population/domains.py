"""A survey's own effective counts for each site, sex, round and band of age, and for their totals."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.data.log import DataLog
from hivmodels.data.population.frame import Frame
from hivmodels.data.population.labels import MISSED_BY_CHANCE, NEGLIGIBLE
from hivmodels.data.population.lookup import has_sites
from hivmodels.data.survey.design import Groups, Survey, window_columns
from hivmodels.data.survey.rounds import rounds_by_date

DOMAIN = ["site", "sex", "round", "year_start", "year_end", "age_start", "age_end"]
_GROUP = ["site", "sex", "round"]
# The share of a total's people with HIV who may be in groups with no recency result.
_MOST_UNREPRESENTED = 0.1
_STRATA = np.arange(5.0, 130, 5)


class Domains:
    """A group has a band only if it was sampled across it, in age groups that the band does not cut."""

    def __init__(
        self,
        survey: Survey,
        population: pd.DataFrame | None,
        sampled: tuple[float, float] | None,
        fitted: tuple[float, float],
    ) -> None:
        """`sampled` and `fitted` are the survey's ages, if it has any, and the model's.

        A population gives the sizes of sites. Within a site, the survey's weights stand, unless it has only summaries.
        """
        sample = survey.sample()
        if population is not None and sampled:
            population = population.fillna({"age_start": sampled[0], "age_end": sampled[1]})
        population = population if has_sites(population) or sample.summarised.any() else None
        self._frame = frame = Frame(sample, population, fitted, sorted(set(sample.sex)), DataLog())
        sums = survey.sums.assign(round=rounds_by_date(survey.sums, ["site"]))
        sums = sums.assign(group=sums.groupby(_GROUP).ngroup())
        self._survey = replace(survey, sums=sums.assign(age_stratum=_age_strata(sums)))
        self._survey = self._survey.reweighted(frame.weight_factors(sums).fillna(1))
        if frame.population is not None and frame.population.age_start.nunique() > 1 and sums.summarised.any():
            self._survey = self._survey.reweighted(self._to_population_structure(self._survey.sums))
        ends = {"first": ("age_start", "min"), "last": ("age_end", "max")}
        keys = {key: (key, "first") for key in ("site", "sex", "year")}
        self._groups = sums[sums.outcome == "hiv"].groupby("group").agg(**keys, **ends)
        self._span = sums.age_start.min(), sums.age_end.max()

    def _to_population_structure(self, sums: pd.DataFrame) -> pd.Series:
        """Effective sample sizes are not numbers of people, so a summary's rows take their sizes from the frame."""
        rows = sums[(sums.outcome == "hiv") & (sums.summarised > 0) & (sums.age_end > sums.age_start)]
        people = self._frame.people_in(rows, rows[["age_start"]].to_numpy(), rows[["age_end"]].to_numpy())[:, 0]
        factor = people / rows.groupby(["group", "age_start", "age_end"]).mass.transform("sum")
        visit = [rows.site, rows["round"]]
        factor *= rows.mass.groupby(visit).transform("sum") / (factor * rows.mass).groupby(visit).transform("sum")
        return factor.reindex(sums.index, fill_value=1.0)

    def own_ranges(self) -> set[tuple[float, float]]:
        """The ages sampled in each group that was not sampled at every age."""
        short = self._groups[~self._covers(self._span)]
        return set(zip(short["first"], short["last"], strict=True))

    def cuts(self, band: tuple[float, float]) -> pd.Series:
        sums = self._survey.sums
        at_start, at_end = ((sums.age_start < edge - 0.5) & (sums.age_end > edge + 0.5) for edge in band)
        return at_start | at_end

    def counts(self, bands: Iterable[tuple[float, float]]) -> pd.DataFrame:
        tables = [counts.assign(age_start=band[0], age_end=band[1]) for band in bands for counts in self._of_band(band)]
        columns = ["outcome", *DOMAIN, "events", "trials", *window_columns(self._survey.sums)]
        return pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)

    def _covers(self, band: tuple[float, float]) -> pd.Series:
        groups = self._groups
        short = groups[(groups["first"] > max(band[0], self._span[0])) | (groups["last"] < min(band[1], self._span[1]))]
        covers = {row.Index: self._frame.covers(row.site, row.sex, row.year, band) for row in short.itertuples()}
        return pd.Series(covers, dtype=bool).reindex(groups.index, fill_value=True)

    def _of_band(self, band: tuple[float, float]) -> Iterator[pd.DataFrame]:
        sums, cuts = self._survey.sums, self.cuts(band)
        middle = np.minimum((sums.age_start + sums.age_end) / 2, sums.age_start + 100)
        # Ages rounded to the nearest year, or exact, may lie just beyond the survey's own ends.
        too_young = (middle < band[0]) & (band[0] > self._span[0] + 0.5)
        too_old = (middle >= band[1]) & (band[1] < self._span[1] - 0.5)
        is_cut = (cuts & (sums.outcome == "hiv")).groupby(sums.group).transform("any")
        is_cut |= cuts.groupby([sums.group, sums.outcome]).transform("any")
        whole = self._survey.subset(sums.group.isin(self._groups.index[self._covers(band)]) & ~is_cut)
        both_sexes = whole.sums.groupby(["site", "round"]).sex.transform("nunique") == 2
        for domain, by_sex in ((whole, ["sex"]), (whole.subset(both_sexes), [])):
            in_band = ~(too_young | too_old)[domain.sums.index]
            if not in_band.any():
                continue
            yield _pooled(domain.subset(in_band), ["site", "round", *by_sex])
            sites = domain.sums.groupby(["round", *by_sex]).site.transform("nunique")
            if len(self._frame.sites) > 1 and (everywhere := in_band & (sites == len(self._frame.sites))).any():
                total = self._at_population_size(domain.subset(everywhere), band, by_sex)
                yield _pooled(total, ["round", *by_sex]).assign(site=ALL_SITES)

    def _at_population_size(self, survey: Survey, band: tuple[float, float], by_sex: list[str]) -> Survey:
        if not has_sites(self._frame.population):
            return survey
        sums, ages = survey.sums, self._frame.span if np.isnan(band[0]) else band
        groups = sums.assign(mass=sums.mass.where(sums.outcome == "hiv", 0)).groupby(["site", "round", *by_sex])
        people = [
            self._frame.people(
                first.site, first.sex if by_sex else BOTH_SEXES, (first.year, first.year)
            ).amount_between(*np.array(ages))
            for first in groups.first().reset_index().itertuples()
        ]
        return survey.reweighted(np.array(people)[groups.ngroup()] / groups.mass.transform("sum"))


def side_by_side(counts: pd.DataFrame) -> pd.DataFrame:
    """Each domain's HIV results from `Domains.counts`, with its `events_recent` and `trials_recent` if it has them."""
    hiv, recent = (counts[counts.outcome == outcome] for outcome in ("hiv", "recent"))
    return hiv.merge(recent, "left", DOMAIN, suffixes=("", "_recent"))


def _age_strata(sums: pd.DataFrame) -> np.ndarray:
    """The age at which each row's stratum starts. Strata are five years wide, or as wide as a group's rows need."""
    bands = sums[["group", "age_start", "age_end"]].drop_duplicates()
    cut = (bands.age_start.to_numpy()[:, None] < _STRATA - 0.5) & (bands.age_end.to_numpy()[:, None] > _STRATA + 0.5)
    is_edge = ~pd.DataFrame(cut).groupby(bands.group.to_numpy()).any().to_numpy()
    starts = np.maximum.accumulate(np.column_stack([np.zeros(len(is_edge)), is_edge * _STRATA]), axis=1)
    middle = np.minimum((sums.age_start + sums.age_end) / 2, sums.age_start + 2.5).fillna(0)
    return starts[sums.group, np.searchsorted(_STRATA, middle, "right")]


def _pooled(survey: Survey, by: list[str]) -> pd.DataFrame:
    """Recency results stand for all the people with HIV of their own group and age, however many were tested."""
    sums = survey.sums
    years = sums.groupby(by).year.agg(year_start="min", year_end="max").reset_index()
    if not (is_recent := sums.outcome == "recent").any():
        return survey.totals(by).merge(years, on=by)
    positive, tested, results = sums.event_mass * ~is_recent, sums.mass * is_recent, sums.people * is_recent
    domain, group, stratum = (Groups(sums, keys) for keys in (by, ["group"], ["group", "age_stratum"]))

    def by_design(whole: Groups, at_age: Groups) -> pd.Series:
        """People with HIV at ages that have no result, where they are too many to have none by chance."""
        untested = positive * (at_age.total(tested) == 0)
        expected = whole.total(results) * whole.total(untested) / whole.total(positive - untested)
        return untested * (expected > MISSED_BY_CHANCE)

    own_positive, own_tested = stratum.total(positive), stratum.total(tested)
    factor = own_positive / own_tested * group.total(positive) / group.total(positive * (own_tested > 0))
    at_all_sites = Groups(sums, ["sex", "round"]), Groups(sums, ["sex", "round", "age_stratum"])
    everyone, other_ages = domain.total(positive), np.maximum(by_design(group, stratum), by_design(*at_all_sites))
    too_few = domain.total(positive * (group.total(tested) == 0)) > _MOST_UNREPRESENTED * everyone
    too_few |= domain.total(other_ages) > NEGLIGIBLE * everyone
    scaled = survey.reweighted(factor.where(is_recent & (own_positive > 0), 1))
    return scaled.subset(~(is_recent & too_few)).totals(by).merge(years, on=by)
