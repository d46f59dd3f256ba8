"""Strata, clusters and weights, turned into effective counts. docs/surveys.md states the method."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from hivmodels.data.keys import BOTH_SEXES, KEYS
from hivmodels.data.log import DataLog

# Scaling weights within fewer people than this would discard them.
_ENOUGH_FOR_A_CELL, _ENOUGH_FOR_A_BAND = 20, 10
_SUMS = ["people", "mass", "event_mass", "squared_mass", "squared_event_mass"]


@dataclass(frozen=True)
class Survey:
    """Weighted sums by cell and cluster. Only its effective counts, which name no cluster, are ever saved."""

    sums: pd.DataFrame
    clusters_in_stratum: pd.Series

    @classmethod
    def from_rows(cls, rows: pd.DataFrame, surveys: list[str], name: str, log: DataLog) -> "Survey":
        """Each row's `survey` is a position in `surveys`."""
        # A fixed order of addition makes the result independent of the order of rows, to the last bit.
        rows = rows.sort_values(["weight", "events", "trials"])
        weighted = rows.assign(
            people=rows.trials,
            mass=rows.weight * rows.trials,
            event_mass=rows.weight * rows.events,
            squared_mass=rows.weight**2 * rows.trials,
            squared_event_mass=rows.weight**2 * rows.events,
        )
        by = ["outcome", *KEYS, "survey", "scale", "stratum", "cluster"]
        sums = weighted.groupby(by, dropna=False)[_SUMS].sum().reset_index()
        sums["survey_id"] = np.array(surveys, object)[sums.pop("survey")]
        clustered = sums.cluster != ""
        sums["stratum"] = sums.groupby(["site", "year", "scale", "stratum"], dropna=False).ngroup()
        sums["cluster"] = sums.groupby(["stratum", "cluster"]).ngroup().where(clustered, -1)
        clusters = sums[clustered].groupby("stratum").cluster.nunique()
        if len(clusters):
            strata = "1 stratum" if len(clusters) == 1 else f"{len(clusters):,} strata"
            log.note(f"{name}: {clusters.sum():,} clusters in {strata}.")
        if lonely := int((clusters == 1).sum()):
            log.warn(
                f"{name}: {lonely} of {len(clusters)} strata (within site and year) have a single cluster, "
                "so their clustering cannot be measured well. Merge them with a neighbour, using `recode`."
            )
        return cls(sums, clusters)

    def subset(self, keep: pd.Series) -> "Survey":
        """A domain of the survey; clusters with nobody in it still count in the design."""
        return Survey(self.sums[keep], self.clusters_in_stratum)

    def reweighted(self, factor: pd.Series) -> "Survey":
        powers = {"mass": 1, "event_mass": 1, "squared_mass": 2, "squared_event_mass": 2}
        scaled = {column: self.sums[column] * factor**power for column, power in powers.items()}
        return Survey(self.sums.assign(**scaled), self.clusters_in_stratum)

    def cells(self) -> pd.DataFrame:
        """Effective `events` and `trials` by outcome and key, for a model of age and sex.

        `people` is the number tested, and `mass` the sum of their weights on the survey's `scale`. Weights that differ
        only between ages say nothing about prevalence at an age, so they are scaled within each age.
        """
        survey = ["outcome", "site", "year", "scale"]
        sums = _with_kish_groups(self.sums.assign(band=self.sums.age_start // 5), [*survey, "sex"])
        kish = _kish_scale(sums, ["kish_group"])
        scaled, given = replace(self, sums=sums).reweighted(kish).sums, [*survey, "sex", "band"]
        own_sex = self._variance_inflation(scaled, [*survey, "sex"], given, ["kish_group"])
        both_sexes = self._variance_inflation(scaled, survey, given, ["kish_group"])
        return _effective_counts(sums, kish / np.maximum(own_sex, both_sexes), ["outcome", *KEYS, "survey_id", "scale"])

    def sample(self) -> pd.DataFrame:
        """The `people` tested for HIV and the sum of their weights, by key: what the frame is made from."""
        tested = self.sums[self.sums.outcome == "hiv"]
        return tested.groupby([*KEYS, "survey_id", "scale"], dropna=False)[["people", "mass"]].sum().reset_index()

    def totals(self, by: list[str]) -> pd.DataFrame:
        """Effective counts for each outcome's weighted share, over everything not in `by`."""
        by = ["outcome", *by]
        scale = _kish_scale(self.sums, by) / self._variance_inflation(self.sums, by, by, by)
        totals = _effective_counts(self.sums, scale, by)
        return totals if "sex" in by else totals.assign(sex=BOTH_SEXES)

    def _variance_inflation(self, sums: pd.DataFrame, by: list[str], given: list[str], kish_by: list[str]) -> pd.Series:
        """For each row's group: the linearised design variance over Kish's, and at least 1."""
        share = _total(sums, given, "event_mass") / _total(sums, given, "mass")
        spread = sums.event_mass * (1 - 2 * share) + sums.mass * share**2
        independent = sums.squared_event_mass * (1 - 2 * share) + sums.squared_mass * share**2
        rows = sums.assign(
            group=sums.groupby(by, dropna=False).ngroup(),
            residual=sums.event_mass - share * sums.mass,
            kish=spread / _kish_scale(sums, kish_by),
            unclustered=independent.where(sums.cluster < 0, 0.0),
        )
        groups = rows.groupby("group")[["kish", "unclustered"]].sum()
        between_clusters = self._between_cluster_variance(rows[rows.cluster >= 0])
        ratio = groups.unclustered.add(between_clusters, fill_value=0) / groups.kish.where(groups.kish > 1e-12)
        return rows.group.map(ratio.fillna(1.0).clip(lower=1.0).round(12))

    def _between_cluster_variance(self, rows: pd.DataFrame) -> pd.Series:
        totals = rows.groupby(["group", "stratum", "cluster"]).residual.sum()
        strata = pd.DataFrame({"total": totals, "squares": totals**2}).groupby(["group", "stratum"]).sum()
        count = self.clusters_in_stratum.reindex(strata.index.get_level_values("stratum")).to_numpy(float)
        centred = (strata.squares - strata.total**2 / count) * count / np.maximum(count - 1, 1)
        # A lone cluster is measured against the overall mean, which errs towards wide intervals.
        strata = strata.assign(variance=centred.where(count > 1, strata.squares), freedom=np.maximum(count - 1, 1))
        groups = strata.groupby("group").sum()
        return groups.variance * few_clusters_allowance(groups.freedom.to_numpy(float))


def few_clusters_allowance(degrees_of_freedom: np.ndarray | float) -> np.ndarray:
    """Korn and Graubard's factor on a variance that few clusters estimate."""
    return (stdtrit(degrees_of_freedom, 0.975) / ndtri(0.975)) ** 2


def _total(sums: pd.DataFrame, by: list[str], column: str) -> pd.Series:
    return sums.groupby(by, dropna=False)[column].transform("sum")


def _with_kish_groups(sums: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Each cell is a group; small cells join those of their five-year `band`, and small bands each other."""
    is_small = _total(sums, [*by, "age_start", "age_end"], "people") < _ENOUGH_FOR_A_CELL
    sums = sums.assign(own_age=(sums.age_start + 1000 * sums.age_end.clip(upper=999)).mask(is_small, -1))
    own_band = sums.band.mask(_total(sums, [*by, "own_age", "band"], "people") < _ENOUGH_FOR_A_BAND, -1)
    return sums.assign(kish_group=sums.groupby([*by, "own_age", own_band], dropna=False).ngroup())


def _kish_scale(sums: pd.DataFrame, by: list[str]) -> pd.Series:
    """Scales weights to sum to Kish's effective sample size."""
    return _total(sums, by, "mass") / _total(sums, by, "squared_mass")


def _effective_counts(sums: pd.DataFrame, scale: pd.Series, by: list[str]) -> pd.DataFrame:
    counts = sums.assign(events=sums.event_mass * scale, trials=sums.mass * scale)
    return counts.groupby(by, dropna=False)[["events", "trials", "people", "mass"]].sum().reset_index()
