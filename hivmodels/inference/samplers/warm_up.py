"""Learns a mass matrix from all the chains together: dense within each site, and among the shared parameters.

For a normal posterior, the covariance is the geometric mean of the covariance of any points and the inverse covariance
of the gradients there. So a few hundred points serve, even before the chains have mixed. `ridges.py` adds the
directions that cross the sites.
"""

from math import ceil

import numpy as np

from hivmodels.inference.compiler.compiled import CompiledDensity
from hivmodels.inference.compiler.density import Parameters
from hivmodels.inference.compiler.whitening import Whitening
from hivmodels.inference.samplers.chains import Chains, Start
from hivmodels.inference.samplers.mode import near_modes
from hivmodels.inference.samplers.progress import Progress
from hivmodels.inference.samplers.ridges import with_ridges
from hivmodels.inference.samplers.settings import Sampler

# With less warm-up than this, there is too little to learn from.
_SHORTEST = 100

_LARGEST_BLOCK = 400
# Each stage's share of the warm-up, and its deepest tree. The rest tunes the step size for the matrix that is kept.
_APPROACH, _EXPLORATION = (0.15, 5), (0.5, 6)
_TARGET_ACCEPT = 0.8
# If exploration changes the width in some direction by more than this factor, its matrix was poor and the new one may
# be too. It is then repeated, up to so many times in all.
_POOR_MATRIX, _MOST_EXPLORATIONS = 4.0, 3
# The draws of a run that is adapted again inform its new matrix, up to so many for each chain.
_MOST_REUSED = 250
# A chain whose log density stays this far below another's, beyond the usual spread, is where the posterior has no
# weight. It goes on from one of the other's points. Modes of like height keep their chains, and R-hat reports them.
_LOST_BELOW = 50
_PROBE, _PROBES_FOR_EACH_PARAMETER = 0.1, 2
# Added to both covariances. It keeps a direction that the points say little about as it was.
_PROBE_RIDGE, _DRAW_RIDGE = 1e-4, 0.03


def warm_up(density: CompiledDensity, sampler: Sampler, seed: int, progress: Progress) -> tuple[Start, int]:
    """Where the chains go on from, and how much of their warm-up that took. nutpie learns the other mass matrices."""
    if sampler.mass_matrix != "by_site" or sampler.tune < _SHORTEST:
        return Start(), 0
    rng, blocks, left = np.random.default_rng([seed, 1]), _blocks(density.density.parameters), sampler.tune

    def stage(start: Start, share: float, depth: int, is_repeat: bool = False) -> np.ndarray:
        """The last two thirds of its points, as (chain, draw, parameter). A repeat is over and above `tune`."""
        nonlocal left
        length = round(share * sampler.tune)
        left += length * is_repeat
        changes = {"tune": length, "draws": 0, "max_draws": 0, "target_accept": _TARGET_ACCEPT, "min_treedepth": 0}
        settings = sampler.model_copy(update=changes | {"max_treedepth": min(depth, sampler.max_treedepth)})
        with Chains(
            density,
            settings,
            int(rng.integers(2**63)),
            start,
            done=sampler.tune - left,
            later=left - length + sampler.draws,
        ) as chains:
            points = chains.warm_up_points(progress)
        left -= length
        return points[:, length // 3 :]

    is_small = sampler.start == "mode" and len(blocks) == 1
    if (start := near_modes(density, sampler.chains, rng) if is_small else None) is None:
        points = stage(Start(), *_APPROACH)
        start = Start(_from_probes(density, points, blocks, rng), points[:, -1])
    share, depth = _EXPLORATION
    if len(blocks) > 1:
        # Probes give a poor matrix for the parameters that many sites share, and long trees with it would be wasted.
        start, share = _learned(density, start, stage(start, *_APPROACH), rng)[0], share - _APPROACH[0]
    for repeats in range(_MOST_EXPLORATIONS):
        points = stage(start, share, depth, is_repeat=repeats > 0)
        start, change = _learned(density, start, points, rng)
        if change < _POOR_MATRIX:
            break
    return start, sampler.tune - left


def after_run(density: CompiledDensity, start: Start, points: np.ndarray, seed: int) -> Start:
    """Takes the draws of a run that must adapt again as more warm-up, so that its work is not lost."""
    if start.whitening is None:
        return start
    every = ceil(points.shape[1] / _MOST_REUSED)
    return _learned(density, start, points[:, ::every], np.random.default_rng([seed, 2]))[0]


def _learned(
    density: CompiledDensity, start: Start, points: np.ndarray, rng: np.random.Generator
) -> tuple[Start, float]:
    """Where to go on from, and the largest factor by which these points changed a width of the matrix."""
    assert start.whitening is not None
    heights = np.array([[density(point)[0] for point in chain[::5]] for chain in points])
    best = heights.mean(axis=1).argmax()
    is_lost = heights.max(axis=1) < heights[best].min() - _LOST_BELOW - 2 * np.sqrt(density.size)
    ends = np.where(is_lost[:, None], points[best, rng.integers(points.shape[1], size=len(points))], points[:, -1])
    points = points[~is_lost]
    gradients = _gradients(density, points)
    whitening, change = _from_draws(start.whitening, points, gradients)
    if len(whitening.blocks) > 1:
        whitening = with_ridges(whitening, lambda point: density(point)[1], points, gradients, rng)
    return Start(whitening, ends), change


def _blocks(parameters: Parameters) -> list[np.ndarray]:
    size, model = len(parameters.centre), parameters.model
    site = np.full(size, -1)
    for variable, shape, start in zip(parameters.variables, parameters.shapes, parameters.edges, strict=False):
        dims = model.named_vars_to_dims.get(model.values_to_rvs[variable].name) or [None]
        if dims[0] in ("site", "any_site") and size > _LARGEST_BLOCK:
            site[start : start + np.prod(shape)] = np.indices(shape)[0].ravel()
    groups = np.split(np.argsort(site, kind="stable"), np.unique(site, return_counts=True)[1].cumsum()[:-1])
    return [block for group in groups for block in np.array_split(group, ceil(len(group) / _LARGEST_BLOCK))]


def _gradients(density: CompiledDensity, points: np.ndarray) -> np.ndarray:
    return np.array([density(point)[1] for point in points.reshape(-1, density.size)]).reshape(points.shape)


def _from_probes(
    density: CompiledDensity, points: np.ndarray, blocks: list[np.ndarray], rng: np.random.Generator
) -> Whitening:
    """From the change in the gradient over small random steps, near where the chains have got to."""
    points = points[:, -max(points.shape[1] // 2, 2) :]
    gradients = _gradients(density, points)
    spreads = [_centred(values).std(axis=0) + 1e-12 for values in (points, gradients)]
    scale = np.clip(np.sqrt(spreads[0] / spreads[1]), 1e-8, 3)
    points, gradients = points.reshape(-1, density.size), gradients.reshape(-1, density.size)
    chosen = rng.integers(len(points), size=_PROBES_FOR_EACH_PARAMETER * max(map(len, blocks)) + 20)
    moves = rng.standard_normal((len(chosen), density.size))
    moved = _gradients(density, points[chosen] + _PROBE * scale * moves)
    # A step out of the posterior's range has no gradient.
    is_inside = moved.any(axis=1)
    moves, changes = moves[is_inside], ((moved - gradients[chosen]) * scale / _PROBE)[is_inside]
    roots = [_power(_covariance(moves[:, block], changes[:, block], _PROBE_RIDGE), 0.5) for block in blocks]
    return Whitening(points.mean(axis=0), scale, blocks, roots)


def _from_draws(earlier: Whitening, points: np.ndarray, gradients: np.ndarray) -> tuple[Whitening, float]:
    moves, slopes, roots, change = _centred(points) / earlier.scale, _centred(gradients) * earlier.scale, [], 1.0
    for block, root in zip(earlier.blocks, earlier.roots, strict=True):
        ridge = _DRAW_RIDGE * max(1, (3 * len(block) / len(moves)) ** 2)
        covariance = _covariance(np.linalg.solve(root, moves[:, block].T).T, slopes[:, block] @ root, ridge)
        roots.append(_power(root @ covariance @ root, 0.5))
        widths = np.sqrt(np.abs(np.linalg.eigvalsh(covariance)))
        change = max(change, widths.max(), 1 / widths.min())
    return Whitening(points.mean(axis=(0, 1)), earlier.scale, earlier.blocks, roots), change


def _centred(values: np.ndarray) -> np.ndarray:
    """Each chain about its own mean, so that one in another mode does not stretch the matrix. The chains are joined."""
    return (values - values.mean(axis=1, keepdims=True)).reshape(-1, values.shape[-1])


def _covariance(moves: np.ndarray, slopes: np.ndarray, ridge: float) -> np.ndarray:
    spread, steepness = (part.T @ part / max(len(part), 1) + ridge * np.eye(part.shape[1]) for part in (moves, slopes))
    root, inverse = _power(steepness, 0.5), _power(steepness, -0.5)
    return inverse @ _power(root @ spread @ root, 0.5) @ inverse


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    found = (vectors * np.maximum(values, 1e-15 * values[-1]) ** exponent) @ vectors.T
    return (found + found.T) / 2
