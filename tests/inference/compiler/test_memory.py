"""Sampling takes millions of gradients, so one must keep no memory."""

import gc

import numba
import numpy as np
import psutil
import pymc as pm
import pytest
from numba.core.runtime import _nrt_python, rtsys

from hivmodels.components.kernel import Kernel
from hivmodels.inference.compiler.compiled import CompiledDensity
from hivmodels.inference.compiler.density import Density, Parameters
from hivmodels.models import MODELS
from tests.helpers import example_model
from tests.models.test_areas import make

# A leak shows in every round. Python's own heap may grow by a large page in one of them.
ROUNDS, GRADIENTS = 3, 1000


def use_of_memory(model):
    """Over many gradients: Numba's allocations, those that it never freed, and a round's least growth in bytes."""
    parameters = Parameters(model)
    density = CompiledDensity(Density(parameters, model.logp()))
    assert np.isfinite(density(parameters.centre)[0])
    _nrt_python.memsys_enable_stats()
    try:
        gc.collect()
        before, sizes = rtsys.get_allocation_stats(), [psutil.Process().memory_info().rss]
        for _ in range(ROUNDS):
            for _ in range(GRADIENTS):
                density(parameters.centre)
            sizes.append(psutil.Process().memory_info().rss)
        after, growth = rtsys.get_allocation_stats(), np.diff(sizes).min()
    finally:
        _nrt_python.memsys_disable_stats()
    return after.alloc - before.alloc, after.alloc - before.alloc - (after.free - before.free), growth


@pytest.mark.parametrize("name", [*MODELS, "joint by stage, on a map"])
def test_no_model_allocates_or_grows(name):
    allocated, _, growth = use_of_memory((example_model(name) if name in MODELS else make("Joint")).build())
    assert growth < 300 * GRADIENTS
    assert allocated == 0


@pytest.mark.parametrize("takes_output", [False, True])
def test_a_users_kernel_that_returns_new_arrays_is_right_and_frees_them(takes_output):
    @numba.njit
    def powers(x, rate, times):
        return np.exp(rate.item() * x * times)

    @numba.njit
    def adjoint(gradient, x, rate, times, *output):
        shared = gradient * powers(x, rate, times) * times
        return shared * rate.item(), np.array((shared * x).sum())

    times = np.array([1.0, 2, 3])
    with pm.Model() as model:
        kernel = Kernel(powers, adjoint, differentiable=2, adjoint_takes_output=takes_output)
        pm.Potential("y", kernel(pm.Flat("x", shape=3), pm.Flat("rate"), times).sum())
    x, rate = np.array([0.1, -0.2, 0.3]), 0.7
    value, gradient = CompiledDensity(Density(Parameters(model), model.logp()))(np.append(x, rate))
    terms = np.exp(rate * x * times)
    assert value == pytest.approx(terms.sum())
    assert gradient == pytest.approx([*(terms * rate * times), terms @ (x * times)])
    allocated, kept, _ = use_of_memory(model)
    assert (allocated > 0, kept) == (True, 0)
