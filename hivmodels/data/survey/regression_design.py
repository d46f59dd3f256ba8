"""The design effect of a regression: how far weights and clusters raise the variance of its coefficients."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit, logit

from hivmodels.data.keys import numbered_groups
from hivmodels.data.survey.design import few_clusters_allowance
from hivmodels.data.survey.replicates import FileReplicates

_NEWTON_STEPS = 8
# The precisions of the working model's ridges: weak on a standardised term, and that of a spread of 0.5 on a site.
_TERM_RIDGE, _SITE_RIDGE = 0.5, 4.0


def design_effect(
    rows: pd.DataFrame,
    terms: np.ndarray,
    reported: int,
    replicated: Mapping[int, FileReplicates],
    clusters: pd.DataFrame,
) -> float:
    """The largest design effect among the overall level and the first `reported` of the standardised `terms`.

    A covariate of whole clusters has a larger design effect than one that varies within them, and one factor must
    serve all. Each comes from the linearised variance in a weighted logistic regression of the rows' `events` out of
    `trials`, with an effect for each site. `clusters` has the `stratum` and `cluster` of every cluster in the survey.
    """
    weight, events, trials = (rows[column].to_numpy(float) for column in ("weight", "events", "trials"))
    if (rows.cluster < 0).all() and not replicated and np.ptp(weight) < 1e-9:
        return 1.0
    site = pd.factorize(rows.site)[0]
    design = sparse.hstack(
        [np.column_stack([np.ones(len(rows)), terms]), sparse.csr_array((np.ones(len(site)), (range(len(site)), site)))]
    ).tocsr()
    ridge = np.concatenate([[1e-3], np.full(terms.shape[1], _TERM_RIDGE), np.full(site.max() + 1, _SITE_RIDGE)])
    offset, effects = logit((weight @ events + 0.5) / (weight @ trials + 1)), np.zeros(len(ridge))
    for _ in range(_NEWTON_STEPS):
        share = expit(offset + design @ effects)
        variance = trials * share * (1 - share)
        inverse = np.linalg.inv((design.T @ design.multiply((weight * variance)[:, None])).toarray() + np.diag(ridge))
        step = inverse @ (design.T @ (weight * (events - trials * share)) - ridge * effects)
        effects += step / max(1, np.abs(step).max())
    influence = np.column_stack([np.ones(len(rows)), design @ inverse[:, 1 : 1 + reported]])
    squares = influence**2 + 1e-300
    of_weights = (weight**2 * variance) @ squares / ((weight * variance) @ squares)
    # Sites are in the model, so only what clusters add within them counts.
    scores = influence * (weight * (events - trials * share))[:, None]
    independent = squares * (weight**2 * (events * (1 - share) ** 2 + (trials - events) * share**2))[:, None]
    of_clusters = _design_variance(rows, scores, independent, replicated, clusters) / independent.sum(axis=0)
    return float(max((of_weights * np.maximum(of_clusters, 1)).max(), 1.0))


def _design_variance(
    rows: pd.DataFrame,
    scores: np.ndarray,
    independent: np.ndarray,
    replicated: Mapping[int, FileReplicates],
    clusters: pd.DataFrame,
) -> np.ndarray:
    """The variance of the sum of each column of `scores`."""
    is_replicated, is_clustered = rows.part.isin(list(replicated)).to_numpy(), (rows.cluster >= 0).to_numpy()
    variance = independent[~is_replicated & ~is_clustered].sum(axis=0)
    for part, file in replicated.items():
        own = (rows.part == part).to_numpy()
        moves = file.changes[file.rows.get_indexer(rows.file_row[own])].T @ scores[own]
        variance = variance + file.factors @ moves**2 * few_clusters_allowance(max(len(file.factors) - 1, 1))
    if (own := is_clustered & ~is_replicated).any():
        totals = pd.DataFrame(scores[own]).groupby(rows.cluster.to_numpy()[own]).sum()
        totals, stratum = totals.reindex(clusters.cluster, fill_value=0.0), clusters.stratum.to_numpy()
        count = np.bincount(stratum)[stratum, None]
        # A lone cluster is measured against zero, which errs towards wide intervals.
        centred = totals.to_numpy() - totals.groupby(stratum).transform("mean").to_numpy() * (count > 1)
        freedom = max(len(stratum) - len(set(stratum)), 1)
        spread = (centred**2 * count / np.maximum(count - 1, 1)).sum(axis=0)
        variance = variance + spread * few_clusters_allowance(freedom)
    return variance


def with_numbered_clusters(rows: pd.DataFrame) -> pd.DataFrame:
    """`stratum` and `cluster` become numbers. A row with no cluster has -1."""
    rows = rows.assign(stratum=numbered_groups(rows, ["site", "year", "scale", "stratum"]))
    return rows.assign(cluster=np.where(rows.cluster != "", numbered_groups(rows, ["stratum", "cluster"]), -1))
