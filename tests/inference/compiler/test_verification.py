"""A tape that is wrong must be caught before sampling, and one that is right must pass cheaply."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import hivmodels as hm
from hivmodels.inference.compiler import elementwise, steps
from hivmodels.inference.compiler.compiled import CompiledDensity, value_and_gradient
from hivmodels.inference.compiler.density import Density, Parameters
from hivmodels.inference.compiler.evaluation import at_each
from hivmodels.inference.compiler.kernel_calls import CannotRecord
from hivmodels.inference.compiler.stable_forms import StableForms
from hivmodels.inference.compiler.verification import verify
from hivmodels.models import MODELS
from tests.helpers import example_model


def density_with(term):
    with pm.Model() as model:
        pm.Normal("steep", 0, 1e-4)
        pm.Potential("term", term(pm.Normal("x", shape=3)).sum())
    return Density(Parameters(model), model.logp())


@pytest.mark.parametrize("name", MODELS)
def test_our_models_pass_without_the_slow_reference(name, monkeypatch):
    monkeypatch.setattr(Density, "with_gradient", lambda _: pytest.fail("The quick check had a doubt."))
    model = example_model(name).build()
    density = CompiledDensity(Density(parameters := Parameters(model), model.logp()))
    assert density(parameters.centre)[0] == pytest.approx(density.density.value(parameters.centre))


def test_a_wrong_value_is_caught(monkeypatch):
    monkeypatch.setitem(elementwise._ONE_STEP, "Tanh", steps.SINH)
    with pytest.raises(CannotRecord, match="log density"):
        CompiledDensity(density_with(lambda x: 1e4 * pt.tanh(x)))
    x = pt.vector(shape=(2,))
    np.testing.assert_allclose(at_each([x], [np.ones((4, 2))], [pt.tanh(x)])[0], np.tanh(1))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda value, gradient, x: (value, gradient * [1, 1, 1.05, 1]), "gradient"),
        (lambda value, gradient, x: (value, gradient * (np.nan if x[1] < 0 else 1)), "gradient"),
        (lambda value, gradient, x: (value, gradient * (np.nan if x[1] > 0 else 1)), "gradient"),
        (lambda value, gradient, x: (-np.inf if x[2] < 0 else value, gradient), "came out as -inf"),
    ],
)
def test_a_fault_in_one_variable_or_on_one_side_is_caught(spoil, message):
    tape = CompiledDensity(density := density_with(lambda x: 30 * pt.tanh(x)))
    with pytest.raises(CannotRecord, match=message):
        verify(density, lambda point: spoil(*tape.unchecked(point), point))


def test_a_finite_value_where_the_density_is_zero_is_caught():
    tape = CompiledDensity(density := density_with(lambda x: pt.where(x > 0, 0, -np.inf)))
    with pytest.raises(CannotRecord, match="PyTensor gives -inf"):
        verify(density, lambda point: (-1.0, tape.unchecked(point)[1]))


def test_an_overflow_that_pytensor_avoids_is_caught(monkeypatch):
    density = density_with(lambda x: pt.log1p(pt.exp(1e5 * x)))
    assert np.isfinite(CompiledDensity(density)(np.array([0, 1.0, 1, 1]))[0])
    monkeypatch.setattr(StableForms, "of", lambda *_: None)
    with pytest.raises(CannotRecord, match="came out as inf"):
        CompiledDensity(density)


def test_any_other_failure_in_recording_is_a_reason_to_fall_back(monkeypatch):
    monkeypatch.setattr(StableForms, "of", lambda *_: {}["renamed"])
    with pytest.raises(CannotRecord, match="KeyError"):
        CompiledDensity(density_with(pt.tanh))


@pytest.mark.long
def test_maximum_likelihood_and_imis_fall_back_and_say_so():
    with pytest.warns(hm.FitWarning, match="PyTensor compiled this model.*ArcSinh"):
        evaluate = value_and_gradient(density_with(pt.arcsinh))
    x = np.array([0.1, 0.2, 0.3])
    assert evaluate(np.append(0, x))[1][1:] == pytest.approx(1 / np.sqrt(1 + x**2) - x)
