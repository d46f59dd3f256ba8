"""Pairs the draws of two fits so that a test which both used has one error, not two.

Each fit has its own draws of a shared MDRI or FRR, and its data may have informed them. Their joint posterior is the
product of the two fits' posteriors over the prior, which would otherwise count twice. On the scale on which the prior
is standard normal, all three are taken to be normal. Each fit's draws of a quantity are then moved to common draws
from that joint posterior, along the quantity's regression on the shared parameters (a Gaussian copula).
"""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from hivmodels.components.assay import Assay
from hivmodels.components.assays import Assays
from hivmodels.components.priors import Prior
from hivmodels.components.windows import Windows
from hivmodels.errors import FitWarning
from hivmodels.inference.result import Result

_SCORES = np.linspace(-6, 6, 1201)
# In a fit's own posterior standard deviations. Beyond this, it has too few draws where the joint posterior lies.
_FURTHEST_MOVE = 2


def paired(results: Sequence[Result], values: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Two fits' `values`, each as (draw, row), as draws from one joint posterior."""
    count = max(map(len, values))
    # Shuffled, since results of earlier releases that had one seed share their random numbers.
    rng = np.random.default_rng(0)
    orders = [np.resize(rng.permutation(len(own)), count) for own in values]
    # A quantity with no uncertainty has a single draw, which belongs to no draw of the parameters.
    are_whole = all(len(own) == _number_of_draws(result) for own, result in zip(values, results, strict=True))
    values = [own[order] for own, order in zip(values, orders, strict=True)]
    names = [_properties_of_tests(result) for result in results]
    shared = [key for key in names[0] if key in names[1]]
    if not (shared and are_whole):
        return values
    scores = [
        np.column_stack([_prior_scores(result, own[key], key[1]) for key in shared])[order]
        for result, own, order in zip(results, names, orders, strict=True)
    ]
    return at_common_draws(values, scores, _prior_correlation(results[0], [names[0][key] for key in shared]))


def at_common_draws(values: list[np.ndarray], scores: list[np.ndarray], prior: np.ndarray) -> list[np.ndarray]:
    """`scores` are each fit's draws of the shared parameters, whose prior has mean zero and covariance `prior`."""
    means = [own.mean(axis=0) for own in scores]
    precisions = [np.linalg.inv(np.atleast_2d(np.cov(own.T))) for own in scores]
    prior_precision = np.linalg.inv(prior)
    joint = prior_precision + sum(_power(own - prior_precision, 1) for own in precisions)
    centre = np.linalg.solve(joint, sum(own @ mean for own, mean in zip(precisions, means, strict=True)))
    if any((abs(centre - own.mean(axis=0)) > _FURTHEST_MOVE * own.std(axis=0)).any() for own in scores):
        text = (
            "One fit's data move the properties of a test that both used far from where the other fit has them, so "
            "this contrast is unreliable. Fit both groups in one model, as two sites."
        )
        warnings.warn(text, FitWarning, stacklevel=4)
    common = centre + (scores[0] - means[0]) @ _power(precisions[0], 0.5) @ _power(joint, -0.5)
    return [_moved(own, start, common) for own, start in zip(values, scores, strict=True)]


def _number_of_draws(result: Result) -> int:
    return result.groups["posterior"].sizes["chain"] * result.groups["posterior"].sizes["draw"]


def _properties_of_tests(result: Result) -> dict[tuple[str, Prior], str]:
    """The names of its uncertain ones, by their kind and prior. Two fits share those that agree in both."""
    stated = result.spec["priors"]
    kinds = {name: name for name in stated if name.endswith(("_test_sensitivity", "_test_specificity"))}
    for mdri, frr, _ in _assays(result):
        kinds |= {mdri: "mdri", frr: "frr"}
    sampled = {name: Prior.of(stated[name]) for name in kinds if name in stated and name in result.groups["posterior"]}
    return {(kinds[name], prior): name for name, prior in sampled.items() if not prior.is_fixed}


def _assays(result: Result) -> list[tuple[str, str, float]]:
    """The names of each assay's MDRI and FRR, and their correlation."""
    if not (stated := result.spec.get("assay")):
        return []
    windows = Windows(Assays(**stated) if "each" in stated else Assay(**stated))
    return [(*windows.names[label], assay.correlation) for label, assay in windows.each.items()]


def _prior_scores(result: Result, name: str, prior: Prior) -> np.ndarray:
    draws = result.groups["posterior"][name].transpose("chain", "draw").to_numpy().ravel()
    return np.interp(draws, prior.quantile(ndtr(_SCORES)), _SCORES)


def _prior_correlation(result: Result, names: list[str]) -> np.ndarray:
    matrix = np.eye(len(names))
    for mdri, frr, correlation in _assays(result):
        if mdri in names and frr in names:
            places = [names.index(mdri), names.index(frr)]
            matrix[places, places[::-1]] = correlation
    return matrix


def _power(symmetric: np.ndarray, power: float) -> np.ndarray:
    """Negative eigenvalues count as zero: data that seem to add uncertainty are Monte Carlo error."""
    eigenvalues, vectors = np.linalg.eigh(symmetric)
    return vectors * np.maximum(eigenvalues, 0) ** power @ vectors.T


def _moved(values: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """What each draw would have been with the shared parameters at `end`. It keeps its residual."""
    order, by_rank = values.argsort(axis=0), ndtri((np.arange(len(values)) + 0.5) / len(values))
    scores = by_rank[order.argsort(axis=0)]
    # A skewed FRR acts on incidence along a curve in its score.
    start, end = (np.column_stack([own, own**2]) for own in (start, end))
    slopes = np.linalg.lstsq(start - start.mean(axis=0), scores, rcond=None)[0]
    moved, ordered = scores + (end - start) @ slopes, np.take_along_axis(values, order, axis=0)
    return np.column_stack([np.interp(new, by_rank, old) for new, old in zip(moved.T, ordered.T, strict=True)])
