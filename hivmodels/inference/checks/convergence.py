"""Whether the draws can be trusted, and what to try when they cannot."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from hivmodels.inference.checks.mixing import mixing

MOST_RHAT = 1.01
LEAST_ESS = 400
_ENOUGH_TO_LOCATE = 5
# Chains that warm up properly end within a factor of two or three in step size.
_STRANDED_STEP = 0.05


@dataclass(frozen=True)
class Diagnostics:
    """Whether the sampler converged, and what to know before publishing.

    Attributes
    ----------
    max_rhat
        The highest R-hat of any parameter. A fit passes with at most 1.01.
    min_ess_bulk, min_ess_tail
        The lowest effective sample sizes. A fit passes with at least 400.
    divergences
        The number of divergent transitions. A fit passes with none.
    passed
        It speaks of the sampler alone.
    warnings
        Those of the sampler, and those that the model and the data give cause for.
    """

    max_rhat: float
    min_ess_bulk: float
    min_ess_tail: float
    divergences: int
    passed: bool
    warnings: list[str] = field(default_factory=list)

    def __getitem__(self, key: str) -> Any:
        return asdict(self)[key]

    def to_dict(self) -> dict[str, Any]:
        """The same values for JSON, with None for NaN or infinity.

        Examples
        --------
        >>> fit.diagnostics.to_dict()
        """
        return {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in asdict(self).items()}

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Diagnostics":
        unknown: dict[str, Any] = {key: math.nan for key, value in saved.items() if value is None}
        return cls(**saved | unknown)

    def __str__(self) -> str:
        return (
            f"Diagnostics {'passed' if self.passed else 'FAILED'}: R-hat at most {self.max_rhat:.3f}, "
            f"ESS at least {np.floor(self.min_ess_bulk):.0f} (bulk) and {np.floor(self.min_ess_tail):.0f} (tail), "
            f"{self.divergences} divergences."
        )


class _Scalars:
    """Every scalar that is not fixed; if nothing moved at all, every one. The draws are not copied side by side."""

    def __init__(self, posterior: xr.Dataset) -> None:
        shape = posterior.sizes["chain"], posterior.sizes["draw"], -1
        self._blocks = [draws.to_numpy().reshape(shape) for draws in posterior.values()]
        self._edges = np.cumsum([0, *(block.shape[-1] for block in self._blocks)])
        varies = np.concatenate([np.ptp(block, axis=(0, 1)) != 0 for block in self._blocks])
        self._judged = np.flatnonzero(varies if varies.any() else ~varies)
        self.names = np.repeat(list(posterior), np.diff(self._edges))[self._judged]

    def each(self, statistic: Callable[[np.ndarray], Any]) -> np.ndarray:
        """`statistic` takes (chain, draw, scalar), and gives the scalars on its last axis."""
        found = [statistic(block) for block in self._blocks if block.size]
        return np.concatenate(found, axis=-1)[..., self._judged]

    def draws(self, position: int) -> np.ndarray:
        block = np.searchsorted(self._edges, self._judged[position], "right") - 1
        return self._blocks[block][..., self._judged[position] - self._edges[block]]


def diagnose(posterior: xr.Dataset, statistics: xr.Dataset, mass_matrix: str = "diagonal") -> Diagnostics:
    scalars = _Scalars(posterior)
    rhat, bulk, tail = scalars.each(mixing)
    divergences = int(statistics["diverging"].sum()) if "diverging" in statistics else 0
    ess, problems = np.minimum(bulk, tail), []
    if divergences:
        problems.append(_about_divergences(scalars, statistics["diverging"].to_numpy()))
    # Written so that NaN fails.
    if not rhat.max() <= MOST_RHAT:
        problems.append(_about_stranding(statistics) or _about_disagreement(scalars, rhat))
    if not ess.min() >= LEAST_ESS:
        slowest = scalars.names[ess.argmin()]
        problems.append(_about_mixing(slowest, ess.min(), posterior.sizes["draw"], statistics, mass_matrix))
    if "imis_converged" in statistics and (problems or not statistics["imis_converged"].all()):
        # The advice above is for NUTS.
        problems = [
            "IMIS did not find enough points of similar weight, so part of the posterior may be missing. "
            'Raise the sampler\'s imis_iterations and draws, or set its backend to "nutpie".'
        ]
    return Diagnostics(float(rhat.max()), float(bulk.min()), float(tail.min()), divergences, not problems, problems)


def _about_divergences(scalars: _Scalars, diverging: np.ndarray) -> str:
    count, place = int(diverging.sum()), ""
    if count >= _ENOUGH_TO_LOCATE:
        with np.errstate(all="ignore"):
            offset = scalars.each(lambda x: (x[diverging].mean(axis=0) - x.mean(axis=(0, 1))) / x.std(axis=(0, 1)))
        if abs(offset[furthest := np.abs(offset).argmax()]) > 1:
            place = f", mostly where {scalars.names[furthest]} is {'large' if offset[furthest] > 0 else 'small'}"
    return (
        f"{count} {'draw' if count == 1 else 'draws'} diverged{place}, so part of the posterior may be missing. Raise "
        "the sampler's target_accept to 0.99; if they persist, give tighter priors to what the data do not inform."
    )


def is_stranded(statistics: xr.Dataset) -> np.ndarray:
    """For each chain, whether it barely moved and fits far worse than the best."""
    if not {"step_size", "lp"} <= set(statistics):
        return np.zeros(1, bool)
    steps, heights = (statistics[name].median("draw").to_numpy() for name in ("step_size", "lp"))
    best = heights.argmax()
    return (steps < _STRANDED_STEP * steps[best]) & (heights < float(statistics["lp"][best].min()))


def _about_stranding(statistics: xr.Dataset) -> str | None:
    """A chain that barely moves looks like a second mode, which would wrongly blame the data."""
    stranded = is_stranded(statistics)
    if not stranded.any():
        return None
    return (
        f"Warm-up stranded {stranded.sum()} of {len(stranded)} chains, which barely moved and fit far worse than the "
        "rest. Do not use these estimates. Fit again with another seed; if it recurs, look for a prior that is far "
        "from the data."
    )


def _about_disagreement(scalars: _Scalars, rhat: np.ndarray) -> str:
    worst = int(rhat.argmax())
    name, chains = scalars.names[worst], scalars.draws(worst)
    if len(chains) < 2:
        return "One chain cannot show that the sampler converged. Run at least two."
    # Chains that each hold still, far apart, are in different modes; chains that wander are merely slow.
    halves = np.stack([half.mean(axis=1) for half in np.array_split(chains, 2, axis=1)])
    spread = chains.std(axis=1).max()
    if np.ptp(chains.mean(axis=1)) > 3 * spread > 0 and np.ptp(halves, axis=0).max() < spread:
        means = ", ".join(f"{mean:.3g}" for mean in chains.mean(axis=1))
        return (
            f"The chains have settled in different modes of {name} (their means are {means}). More draws will "
            "not help, and neither will dropping chains: the data allow more than one explanation. Use a prior to "
            "rule out the one that you know to be wrong, or add data that tell them apart."
        )
    margin = "above" if round(rhat[worst], 3) != MOST_RHAT else "just above"
    return (
        f"The chains disagree about {name} (R-hat {rhat[worst]:.3f}, {margin} {MOST_RHAT}). "
        "Raise the sampler's tune and draws."
    )


def _about_mixing(name: str, ess: float, draws: int, statistics: xr.Dataset, mass_matrix: str) -> str:
    needed = f" to about {math.ceil(draws * 1.5 * LEAST_ESS / ess / 500) * 500:,}" if ess >= 40 else ""
    otherwise = ', or set its mass_matrix to "low_rank"' if mass_matrix == "diagonal" else ""
    advice = f"Raise the sampler's draws{needed}{otherwise}."
    if "reached_max_treedepth" in statistics and (cut := float(statistics["reached_max_treedepth"].mean())) > 0.1:
        advice = f"{cut:.0%} of trajectories were cut short: raise the sampler's max_treedepth. Otherwise: {advice}"
    return f"Too few effective draws of {name} ({np.floor(ess):.0f}, below {LEAST_ESS}). {advice}"
