"""The BYM2 model, against dense linear algebra and Naomi's scaling factors."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import hivmodels as hm
from hivmodels.components.random_effects import spatial_effects, summed_spatial_effects
from hivmodels.components.spatial import NeighbourGraph, SpatialShare
from hivmodels.inference.compiler.density import evaluator
from hivmodels.inference.stacks import python_mode
from tests.helpers import refusal

SITES = list("abcdefgh")
# A ring with a tail, a pair, and an island.
PAIRS = pd.DataFrame([*pairwise("abcda"), ("d", "e"), ("f", "g")], columns=["site", "neighbour"])
GRAPH = NeighbourGraph(SITES, PAIRS)


def covariance(sum_to_zero=False):
    found = np.zeros((8, 8))
    for part in ("abcde", "fg", "h"):
        links = np.array([[PAIRS.isin([one, other]).all(axis=1).any() for one in part] for other in part], float)
        inverse = np.linalg.pinv(np.diag(links.sum(axis=1)) - links)
        own = np.ix_(*[[SITES.index(site) for site in part]] * 2)
        found[own] = inverse / stats.gmean(np.diag(inverse)) + (not sum_to_zero) / len(part) if len(part) > 1 else 1
    return found


@pytest.mark.parametrize(("level", "factor"), [(2, 0.533892), (3, 0.717134)])
def test_scaling_factors_are_naomis(shared, level, factor):
    pairs = pd.read_csv(shared / "data/malawi_districts/neighbours.csv").query("area_level == @level")
    pairs = pairs.rename(columns={"area_id": "site", "neighbour_id": "neighbour"})
    assert NeighbourGraph(sorted({*pairs.site, *pairs.neighbour}), pairs).scaling_factors == pytest.approx(
        [factor], abs=1e-6
    )


def test_the_density_and_the_draws_are_of_the_scaled_autoregression():
    values = np.random.default_rng(0).normal(size=(8, 2))
    exact = stats.multivariate_normal(cov=covariance()).logpdf(values.T).sum()
    assert GRAPH.log_density([8, 2])(pt.as_tensor(values)).sum().eval(mode=python_mode()) == pytest.approx(exact)
    free, root = GRAPH.draw_free(np.eye(8)), GRAPH.draw(np.eye(8))
    np.testing.assert_allclose(free @ free.T, covariance(), atol=1e-12)
    np.testing.assert_allclose(root @ root.T, covariance(sum_to_zero=True), atol=1e-12)
    assert list((root @ root.T)[-1]) == [0] * 7 + [1]


@pytest.mark.parametrize(("standard_error", "sum_to_zero"), [(0.1, True), (1000, True), (0.1, False)])
@pytest.mark.parametrize(("form", "names"), [(spatial_effects, ("own", "common")), (summed_spatial_effects, "sum")])
def test_the_samplers_coordinates_leave_the_effects_as_bym2_has_them(form, names, standard_error, sum_to_zero):
    graph, structured = NeighbourGraph(SITES, PAIRS, sum_to_zero), covariance(sum_to_zero)
    sd, correlation, share = (pt.constant(np.float64(value)) for value in (0.7, 0.6, 0.8))
    with pm.Model(coords={"site": SITES, "sex": ["female", "male"]}) as model:
        effects = form(names, ("site", "sex"), sd, correlation, standard_error, graph, share)
    centring = np.eye(8) - 1 / 8
    exact = 0.7**2 * np.kron(centring @ (0.8 * structured + 0.2 * np.eye(8)) @ centring, [[1, 0.6], [0.6, 1]])
    drawn = pm.draw(effects, 4000, random_seed=1, mode=python_mode()).reshape(-1, 16)
    np.testing.assert_allclose(np.cov(drawn.T), exact, atol=5 * exact.max() * np.sqrt(2 / 4000))
    # The density is normal and the effects are linear, so unit steps give both exactly.
    logp = model.logp()
    outputs = [logp, *model.replace_rvs_by_values([effects]), *pt.grad(logp, model.value_vars)]
    at = evaluator(model.value_vars, outputs)
    size = 16 * len(model.value_vars)
    steps = [at(*step.reshape(-1, 8, 2)) for step in np.eye(size)]
    linear, precision = np.reshape([s[1] for s in steps], (size, 16)), -np.reshape([s[2:] for s in steps], (size, size))
    np.testing.assert_allclose(linear.T @ np.linalg.solve(precision, linear), exact, atol=1e-10)
    assert at(*np.zeros(size).reshape(-1, 8, 2))[0] == pytest.approx(np.linalg.slogdet(precision / (2 * np.pi))[1] / 2)


def test_a_large_map_is_given_longer_trajectories():
    sites = [f"area {number}" for number in range(201)]
    survey = pd.DataFrame({"site": sites, "prevalence": 0.1, "n_effective": 100})
    model = hm.Prevalence(survey, neighbours=pd.DataFrame(pairwise(sites), columns=["site", "neighbour"]))
    assert model.sampler.min_treedepth > model.with_changes(pooling={"spatial": False}).sampler.min_treedepth


def test_the_prior_on_the_spatial_share_is_exponential_in_the_distance():
    prior, shares = SpatialShare(GRAPH), np.linspace(0, 1, 101)[1::2]
    with pm.Model():
        variable = prior.variable("share")
    value = variable.type()
    logp = pm.logp(variable, value)
    density = np.exp([logp.eval({value: share}, mode=python_mode()) for share in shares])
    assert (density.mean(), density[:25].sum() / 50, prior.quantile(2 / 3)) == pytest.approx((1, 2 / 3, 0.5), abs=2e-3)
    mixed = [share * covariance() + (1 - share) * np.eye(8) for share in shares]
    distance = np.sqrt([np.trace(matrix) - 8 - np.linalg.slogdet(matrix)[1] for matrix in mixed])
    in_distance = np.log(density / np.gradient(distance, shares))[1:-5]
    assert np.polyfit(distance[1:-5], in_distance, 1, full=True)[1] < 1e-5


def test_its_prior_can_be_changed_and_is_saved():
    survey = pd.DataFrame({"site": SITES, "prevalence": 0.1, "n_effective": 100})
    name, given = (
        "prevalence_level_spatial_share",
        {"distribution": "PenalisedComplexity", "below": 0.9, "probability": 0.5},
    )
    model = hm.Prevalence(survey, neighbours=PAIRS, priors={name: given})
    assert model.priors[name].quantile(0.5) == pytest.approx(0.9, abs=1e-3)
    assert model.to_spec()["priors"][name] == given
    assert model.with_changes({name: 0.3}).priors[name].is_fixed
    assert name not in model.with_changes(pooling={"spatial": False}).priors
    assert "between 0 and 1" in refusal(model.with_changes, {name: given | {"below": 2.0}})


def test_a_result_saved_with_no_word_of_the_constraint_is_rebuilt_without_it():
    model = hm.Prevalence(pd.DataFrame({"site": SITES, "prevalence": 0.1, "n_effective": 100}), neighbours=PAIRS)

    def rebuilt(spec):
        about = {"data": [], "data_warnings": [], "model_format": 2}
        root = hm.Prevalence.restore(spec, about, dict(model.inputs)).hierarchy.graph.draw(np.eye(8))
        return root @ root.T

    np.testing.assert_allclose(rebuilt(spec := model.to_spec()), covariance(sum_to_zero=True), atol=1e-12)
    del spec["options"]["pooling"]["sum_to_zero"]
    np.testing.assert_allclose(rebuilt(spec), covariance(), atol=1e-12)
