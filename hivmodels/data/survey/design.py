"""Strata, clusters and weights, turned into effective counts. docs/surveys.md states the method."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from hivmodels.data.keys import BOTH_SEXES, KEYS, numbered_groups
from hivmodels.data.log import DataLog
from hivmodels.data.survey.replicates import FileReplicates, Replicates

# Scaling weights within fewer people than this would discard them.
_ENOUGH_FOR_A_CELL, _ENOUGH_FOR_A_BAND = 20, 10
_SUMS = ["people", "mass", "event_mass", "squared_mass", "squared_event_mass", "summarised"]
_SIZES = ["people", "mass", "summarised"]
# A column that starts so describes each person's recency test. Wherever rows are joined, it is their weighted mean.
WINDOW = "window_"


def window_columns(rows: pd.DataFrame) -> list[str]:
    return [column for column in rows if str(column).startswith(WINDOW)]


def mean_windows(rows: pd.DataFrame, weights: pd.Series, group: np.ndarray) -> dict[str, np.ndarray]:
    """The weighted mean of each such column in each numbered group."""
    total = np.maximum(np.bincount(group, weights), 1e-300)
    return {column: np.bincount(group, weights * rows[column].fillna(0)) / total for column in window_columns(rows)}


@dataclass(frozen=True)
class Survey:
    """Weighted sums by cell and cluster. Only its effective counts, which name no cluster, are ever saved."""

    sums: pd.DataFrame
    clusters_in_stratum: pd.Series
    # For the rows of `sums` whose `replicate_row` is not -1. Their errors come from these, and not from clusters.
    replicates: Replicates | None = None
    # Columns beyond the keys that tell cells apart.
    labels: tuple[str, ...] = ()

    @classmethod
    def from_rows(
        cls,
        rows: pd.DataFrame,
        surveys: list[str],
        name: str,
        log: DataLog,
        replicated: Mapping[int, FileReplicates],
        labels: tuple[str, ...] = (),
    ) -> "Survey":
        """Each row's `survey` is a position in `surveys`. `replicated` has the replicate weights of each `part`."""
        weighted = rows.assign(
            people=rows.trials,
            summarised=rows.trials * rows.is_summary,
            mass=rows.weight * rows.trials,
            event_mass=rows.weight * rows.events,
            squared_mass=rows.weight**2 * rows.trials,
            squared_event_mass=rows.weight**2 * rows.events,
        )
        by = ["outcome", *KEYS, "survey", "scale", "stratum", "cluster", *labels]
        if replicated:
            has_replicates = rows.part.isin(list(replicated))
            weighted = weighted.assign(**{key: rows[key].mask(has_replicates, "") for key in ("stratum", "cluster")})
            weighted["replicated_part"], by = rows.part.where(has_replicates, -1), [*by, "replicated_part"]
        group = numbered_groups(weighted, by, sort=True)
        sums = _summed(weighted, group, by)
        replicates = Replicates.of_sums(weighted, group, replicated) if replicated else None
        sums["replicate_row"] = np.where(sums.pop("replicated_part") < 0, -1, sums.index) if replicated else -1
        sums["survey_id"] = np.array(surveys, object)[sums.pop("survey")]
        clustered = sums.cluster != ""
        sums["stratum"] = numbered_groups(sums, ["site", "year", "scale", "stratum"], sort=True)
        sums["cluster"] = np.where(clustered, numbered_groups(sums, ["stratum", "cluster"], sort=True), -1)
        clusters = sums[clustered].groupby("stratum").cluster.nunique()
        if len(clusters):
            strata = "1 stratum" if len(clusters) == 1 else f"{len(clusters):,} strata"
            log.note(f"{name}: {clusters.sum():,} clusters in {strata}.")
        elif not replicated and rows.weight[rows.is_person].nunique() > 1:
            log.note(
                f"{name}: it has weights but no `cluster`. If it was sampled in clusters, the intervals are too narrow."
            )
        if lonely := int((clusters == 1).sum()):
            log.warn(
                f"{name}: {lonely} of {len(clusters)} strata (within site and year) have a single cluster, "
                "so their clustering cannot be measured well. Merge them with a neighbour, using `recode`."
            )
        return cls(sums, clusters, replicates, labels)

    def subset(self, keep: pd.Series) -> "Survey":
        """A domain of the survey; clusters with nobody in it still count in the design."""
        return replace(self, sums=self.sums[keep])

    def reweighted(self, factor: pd.Series) -> "Survey":
        powers = {"mass": 1, "event_mass": 1, "squared_mass": 2, "squared_event_mass": 2}
        scaled = {column: self.sums[column] * factor**power for column, power in powers.items()}
        return replace(self, sums=self.sums.assign(**scaled))

    def cells(self) -> pd.DataFrame:
        """Effective `events` and `trials` by outcome and key, for a model of age and sex.

        `people` is the number tested, and `mass` the sum of their weights on the survey's `scale`. Of the people, those
        `summarised` are only an effective number. Weights that differ only between ages say nothing about prevalence
        at an age, so they are scaled within each age.
        """
        survey = ["outcome", "site", "year", "scale", *self.labels]
        sums = _with_kish_groups(self.sums.assign(band=self.sums.age_start // 5), [*survey, "sex"])
        kish = _kish_scale(sums, ["kish_group"])
        scaled, given = replace(self, sums=sums).reweighted(kish).sums, [*survey, "sex", "band"]
        own_sex = self._variance_inflation(scaled, [*survey, "sex"], given, ["kish_group"])
        both_sexes = self._variance_inflation(scaled, survey, given, ["kish_group"])
        cell = ["outcome", *KEYS, "survey_id", "scale", *self.labels]
        return _effective_counts(sums, kish / np.maximum(own_sex, both_sexes), cell)

    def sample(self) -> pd.DataFrame:
        """The `people` tested for HIV and the sum of their weights, by key: what the frame is made from."""
        tested = self.sums[self.sums.outcome == "hiv"]
        return tested.groupby([*KEYS, "survey_id", "scale"], dropna=False)[_SIZES].sum().reset_index()

    def totals(self, by: list[str]) -> pd.DataFrame:
        """Effective counts for each outcome's weighted share, over everything not in `by`."""
        by = ["outcome", *by]
        scale = _kish_scale(self.sums, by) / self._variance_inflation(self.sums, by, by, by)
        totals = _effective_counts(self.sums, scale, by)
        return totals if "sex" in by else totals.assign(sex=BOTH_SEXES)

    def _variance_inflation(self, sums: pd.DataFrame, by: list[str], given: list[str], kish_by: list[str]) -> pd.Series:
        """For each row's group: the linearised design variance over Kish's, and at least 1."""
        groups, alike = Groups(sums, by), Groups(sums, given)
        mass, event_mass, squared_mass, squared_event_mass = sums[_SUMS[1:5]].to_numpy(float).T
        share = (alike.total(event_mass) / alike.total(mass)).to_numpy()
        spread = event_mass * (1 - 2 * share) + mass * share**2
        independent = squared_event_mass * (1 - 2 * share) + squared_mass * share**2
        is_clustered, is_replicated = sums.cluster >= 0, sums.replicate_row >= 0
        kish = groups.total(spread / _kish_scale(sums, kish_by))
        variance = groups.total(np.where(is_clustered | is_replicated, 0, independent))
        group = pd.Series(groups.numbers, sums.index)
        if is_clustered.any():
            rows = sums[["stratum", "cluster"]].assign(group=group, residual=event_mass - share * mass)
            variance += group.map(self._between_cluster_variance(rows[is_clustered])).fillna(0)
        if self.replicates is not None and (is_replicated := is_replicated & (mass > 0)).any():
            rows = sums.assign(group=group, share=share, group_mass=groups.total(mass))
            found = self.replicates.variance(rows[is_replicated])
            variance += group.map(found.variance * few_clusters_allowance(found.freedom.to_numpy(float))).fillna(0)
        return (variance / kish.where(kish > 1e-12)).fillna(1.0).clip(lower=1.0).round(12)

    def _between_cluster_variance(self, rows: pd.DataFrame) -> pd.Series:
        totals = rows.groupby(["group", "stratum", "cluster"]).residual.sum()
        strata = pd.DataFrame({"total": totals, "squares": totals**2}).groupby(["group", "stratum"]).sum()
        count = self.clusters_in_stratum.reindex(strata.index.get_level_values("stratum")).to_numpy(float)
        centred = (strata.squares - strata.total**2 / count) * count / np.maximum(count - 1, 1)
        # A lone cluster is measured against the overall mean, which errs towards wide intervals.
        strata = strata.assign(variance=centred.where(count > 1, strata.squares), freedom=np.maximum(count - 1, 1))
        groups = strata.groupby("group").sum()
        return groups.variance * few_clusters_allowance(groups.freedom.to_numpy(float))


def _summed(rows: pd.DataFrame, group: np.ndarray, by: list[str]) -> pd.DataFrame:
    # A fixed order of addition makes the result independent of the order of rows, to the last bit.
    order = np.argsort(rows.mass.to_numpy(float) + np.pi * rows.event_mass.to_numpy(float))
    member, ordered = np.zeros(group.max(initial=-1) + 1, int), group[order]
    member[group] = np.arange(len(rows))
    sums = {column: np.bincount(ordered, rows[column].to_numpy(float)[order]) for column in _SUMS}
    return rows[by].iloc[member].reset_index(drop=True).assign(**sums, **mean_windows(rows, rows.mass, group))


def few_clusters_allowance(degrees_of_freedom: np.ndarray | float) -> np.ndarray:
    """Korn and Graubard's factor on a variance that few clusters estimate."""
    return (stdtrit(degrees_of_freedom, 0.975) / ndtri(0.975)) ** 2


class Groups:
    """Rows grouped once, to be summed many times."""

    def __init__(self, rows: pd.DataFrame, by: list[str]) -> None:
        self._index, self.numbers = rows.index, numbered_groups(rows, by)

    def total(self, values: pd.Series | np.ndarray) -> pd.Series:
        """For each row, the sum over its group. A missing value counts as zero."""
        values = np.asarray(values, float)
        return pd.Series(np.bincount(self.numbers, np.where(np.isnan(values), 0, values))[self.numbers], self._index)


def _with_kish_groups(sums: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Each cell is a group; small cells join those of their five-year `band`, and small bands each other."""
    is_small = Groups(sums, [*by, "age_start", "age_end"]).total(sums.people) < _ENOUGH_FOR_A_CELL
    sums = sums.assign(own_age=(sums.age_start + 1000 * sums.age_end.clip(upper=999)).mask(is_small, -1))
    own_band = sums.band.mask(Groups(sums, [*by, "own_age", "band"]).total(sums.people) < _ENOUGH_FOR_A_BAND, -1)
    return sums.assign(kish_group=sums.groupby([*by, "own_age", own_band], dropna=False).ngroup())


def _kish_scale(sums: pd.DataFrame, by: list[str]) -> pd.Series:
    """Scales weights to sum to Kish's effective sample size."""
    groups = Groups(sums, by)
    return groups.total(sums.mass) / groups.total(sums.squared_mass)


def _effective_counts(sums: pd.DataFrame, scale: pd.Series, by: list[str]) -> pd.DataFrame:
    counts = sums.assign(events=sums.event_mass * scale, trials=sums.mass * scale)
    groups = counts.groupby(by, dropna=False)
    totals = groups[["events", "trials", *_SIZES]].sum().reset_index()
    return totals.assign(**mean_windows(counts, counts.trials, groups.ngroup().to_numpy()))
