"""Random graphs of every operation that the tape knows, against PyTensor's values and gradients."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hivmodels.components.graph import data
from hivmodels.inference.compiler import steps, tracing
from hivmodels.inference.compiler.compiled import CompiledDensity
from hivmodels.inference.compiler.density import Density, Parameters, evaluator
from hivmodels.inference.compiler.elementwise import Arithmetic
from hivmodels.inference.compiler.interpreter import scalar_name
from hivmodels.inference.compiler.tape import Tape
from hivmodels.inference.stacks import python_mode

SHAPE = (2, 3)
WEIGHTS = np.array([[0.7, -1.3, 0.4], [1.1, 0.9, -0.6]])
MASK = np.array([[True, False, True], [False, True, False]])
# A different small number for each element. Where two tie for the largest, each may claim the gradient.
APART = np.arange(6).reshape(SHAPE) * 1e-3

FUNCTIONS = """exp log log1p expm1 sqrt sigmoid softplus gammaln erf erfc abs sign tanh sinh cosh sin cos arctan
    log2 log10 neg sqr reciprocal log1mexp identity"""
OF_ONE = {
    **{name: getattr(pt, name) for name in FUNCTIONS.split()},
    **{f"power {n}": partial(lambda n, x: x ** np.float64(n), n) for n in (0, 1, 2, 7, -1, 0.5, 20)},
    "times zeros": lambda x: x * data(MASK),
    "masked": lambda x: pt.where(MASK, x, 0.3),
    "finite part": lambda x: pt.where(pt.isnan(x) | pt.isinf(x), 0.2, x),
    "log of exp": lambda x: pt.log(pt.exp(x)),
    "log of sigmoid": lambda x: pt.log(pt.sigmoid(x)),
    "log of its complement": lambda x: pt.log(1 - pt.sigmoid(x)) + pt.log1p(-pt.sigmoid(x)),
    "one less sigmoid": lambda x: 1 - pt.sigmoid(x),
    "log of one plus exp": lambda x: pt.log(1 + pt.exp(x)) + pt.log1p(pt.exp(x)),
    "log of one less exp": lambda x: pt.log(1 - pt.exp(x)),
    "logsumexp": lambda x: x + pt.logsumexp(x + APART, axis=1, keepdims=True),
    "sum": lambda x: x + x.sum(axis=0),
    "product": lambda x: x + x.prod(axis=1)[:, None],
    "extremes": lambda x: x + (x + APART).max(axis=1)[:, None] + (x + APART).min(axis=0),
    "all and any": lambda x: x * (x > -1).all(axis=0) + (x > 1).any(axis=1)[:, None].astype("float64"),
    "running sum": lambda x: pt.cumsum(x, axis=1),
    "turned": lambda x: pt.specify_shape(x.T.reshape(SHAPE)[::-1], SHAPE),
    "picked": lambda x: x[data([1, 1])] + x[data([0, 1, 0]), data([2, 2, 1])],
    "repeated": lambda x: pt.repeat(x[:1], 2, axis=0) + pt.broadcast_to(x[0, 0], SHAPE),
    "split": lambda x: pt.concatenate(pt.split(x, [1, 2], n_splits=2, axis=1)[::-1], axis=1),
}
OF_TWO = {
    **{name: getattr(pt, name) for name in ("add", "sub", "mul", "true_div", "pow")},
    **{name: getattr(pt, name) for name in ("maximum", "minimum", "logaddexp", "second")},
    # Given a limit that is NaN, PyTensor returns x but no gradient.
    "clip": lambda x, y: pt.clip(x, OF_ONE["finite part"](y), OF_ONE["finite part"](y) + 1.5),
    "compared": lambda x, y: pt.where((x < y) & ~pt.eq(x, 0) | (x >= 2) & pt.neq(y, 1) & (y <= 3), x, y),
    "joined": lambda x, y: pt.concatenate([x[:1], y[1:]]) + pt.stack([x[0, 0], 2.0, y[1, 1]]),
    "set": lambda x, y: pt.set_subtensor(x[1], y[0]),
    "added to": lambda x, y: pt.inc_subtensor(x[:, 1:], y[:, :2]) + pt.inc_subtensor(x[data([1])], y[:1]),
    "matrix product": lambda x, y: pt.dot(pt.dot(x, y.T), WEIGHTS),
}
EXTREMES = [0.0, 1.0, -1.0, 1e-12, -1e-12, 1e-200, 40.0, -40.0, 600.0, -600.0, 1000.0, -1000.0, 1e150, -1e150]

expressions = st.recursive(
    st.sampled_from(["x", "y"]),
    lambda inner: (
        st.tuples(st.sampled_from(list(OF_ONE)), inner) | st.tuples(st.sampled_from(list(OF_TWO)), inner, inner)
    ),
    max_leaves=6,
)
seeds = st.integers(0, 2**32)


def graph(expression, leaves):
    if isinstance(expression, str):
        return leaves[expression]
    name, *parts = expression
    return (OF_ONE | OF_TWO)[name](*(graph(part, leaves) for part in parts))


def ordinary(rng):
    return rng.normal(rng.choice([-1, 0, 1.5], (2, 1)), 0.6, (2, 6)).ravel()


def extreme(rng):
    return np.where(rng.random(12) < rng.choice([0.15, 0.9]), rng.choice(EXTREMES, 12), ordinary(rng))


@pytest.fixture(scope="module", autouse=True)
def _unverified():
    """The tape itself is on trial, so its own check must not turn a faulty one away."""
    with pytest.MonkeyPatch.context() as patch, pytensor.config.change_flags(mode=python_mode()):
        patch.setattr("hivmodels.inference.compiler.compiled.verify", lambda *_: None)
        yield


@pytest.fixture(scope="module")
def parameters():
    with pm.Model() as model:
        pm.Flat("x", shape=SHAPE), pm.Flat("y", shape=SHAPE)
    return Parameters(model)


def density_of(expression, parameters, around=lambda term, x: term):
    x, y = parameters.variables
    return Density(parameters, (around(graph(expression, {"x": x, "y": y}), x) * WEIGHTS).sum())


def by_pytensor(density, stabilised):
    variables = density.parameters.variables
    if stabilised:
        outputs = density.with_gradient()
    else:
        outputs = [density.log_density, *pt.grad(density.log_density, variables, disconnected_inputs="ignore")]
    function = evaluator(variables, outputs)

    def evaluate(point):
        with np.errstate(all="ignore"):
            return np.concatenate([np.ravel(part) for part in function(*density.parameters.split(point))])

    return evaluate


def agrees(found, expected, nearby):
    """Wherever PyTensor's number is finite, and is not itself changed by rounding the point."""
    with np.errstate(all="ignore"):
        noise = np.abs(nearby - expected).max(axis=0)
        largest = np.abs(expected[1:][np.isfinite(expected[1:])]).max(initial=1)
        allowed = 1e-7 * (1 + np.abs(expected)) + 1e-12 * largest + 100 * noise
        is_settled = np.isfinite(expected + noise) & np.isfinite(expected[0])
        is_near = np.abs(found - expected) <= allowed
    return bool(is_near[is_settled].all()) and (np.isfinite(expected[0]) or not np.isfinite(found[0]))


def assert_as_pytensor(density, points):
    """PyTensor gives the graph as written, and as rewritten for stability. In the tails the two can differ."""
    tape, references = CompiledDensity(density), {}
    for point in points:
        found, seen = np.append(*tape.unchecked(point)), []
        for stabilised in (False, True):
            if stabilised not in references:
                references[stabilised] = by_pytensor(density, stabilised)
            reference = references[stabilised]
            nearby = [reference(point * (1 + side * 1e-14 * (-1) ** np.arange(12))) for side in (1, -1)]
            seen.append(reference(point))
            if agrees(found, seen[-1], np.array(nearby)):
                break
        else:
            pytest.fail(f"At {point}\nthe tape gives {found}\nand PyTensor {seen}")


def alone(name):
    return (name, "x") if name in OF_ONE else (name, "x", "y")


def test_the_graphs_use_every_operation_that_the_tape_knows(parameters):
    densities = [density_of(alone(name), parameters) for name in OF_ONE | OF_TWO]
    nodes = [
        node
        for density in densities
        for node in pytensor.graph.traversal.applys_between(parameters.variables, [density.log_density])
    ]
    used = {(scalar_name(node) or type(node.op).__name__).removeprefix("Scalar") for node in nodes}
    assert {*Arithmetic(Tape(0)).rules, *tracing._REDUCING} - used <= {"Min"}
    kinds = {step[0] for density in densities for step in CompiledDensity(density).tape.steps}
    assert kinds == set(range(steps.KERNEL))


@pytest.mark.parametrize("name", OF_ONE | OF_TWO)
def test_each_operation_at_ordinary_and_extreme_values(name, parameters):
    rng = np.random.default_rng(0)
    points = [draw(rng) for draw in [ordinary] * 6 + [extreme] * 20] + [np.full(12, value) for value in EXTREMES]
    assert_as_pytensor(density_of(alone(name), parameters), points)


@settings(max_examples=120)
@given(expressions, seeds)
def test_random_graphs(parameters, expression, seed):
    rng = np.random.default_rng(seed)
    assert_as_pytensor(density_of(expression, parameters), [ordinary(rng), ordinary(rng), extreme(rng)])


@settings(max_examples=150)
@given(expressions, seeds, st.sampled_from(["by the data", "by a parameter"]))
def test_a_discarded_branch_leaves_no_trace(parameters, expression, seed, chosen):
    """Whatever the branch holds. PyTensor often fails this, so the reference is the branch that is kept."""

    def discarded(term, x):
        if chosen == "by a parameter":
            return pt.where(x > 1e300, term, 2 * x)
        return pt.where(MASK, pt.where(MASK, 2 * x, term), pt.where(MASK, term, 2 * x))

    tape, rng = CompiledDensity(density_of(expression, parameters, discarded)), np.random.default_rng(seed)
    for point in (ordinary(rng), extreme(rng), extreme(rng), np.zeros(12)):
        value, gradient = tape.unchecked(point)
        assert value == pytest.approx((2 * point[:6] * WEIGHTS.ravel()).sum(), rel=1e-12)
        assert list(gradient) == [*(2 * WEIGHTS.ravel()), *[0] * 6]
