"""Whether the draws can be trusted, and what to try when they cannot."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from hivmodels._lazy import az

MOST_RHAT = 1.01
LEAST_ESS = 400


@dataclass(frozen=True)
class Diagnostics:
    """`passed` speaks of the sampler alone. `warnings` also holds what the model and the data give cause for."""

    max_rhat: float
    min_ess_bulk: float
    min_ess_tail: float
    divergences: int
    passed: bool
    warnings: list[str] = field(default_factory=list)

    def __getitem__(self, key: str) -> Any:
        return asdict(self)[key]

    def to_dict(self) -> dict[str, Any]:
        """For JSON, which has no NaN or infinity."""
        return {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in asdict(self).items()}

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Diagnostics":
        unknown: dict[str, Any] = {key: math.nan for key, value in saved.items() if value is None}
        return cls(**saved | unknown)

    def __str__(self) -> str:
        return (
            f"Diagnostics {'passed' if self.passed else 'FAILED'}: R-hat at most {self.max_rhat:.3f}, "
            f"ESS at least {self.min_ess_bulk:.0f} (bulk) and {self.min_ess_tail:.0f} (tail), "
            f"{self.divergences} divergences."
        )


def diagnose(posterior: xr.Dataset, statistics: xr.Dataset) -> Diagnostics:
    names, draws = _varying(posterior)
    with np.errstate(all="ignore"):
        rhat = az.rhat(draws)["value"].to_numpy()
        bulk = az.ess(draws, method="bulk")["value"].to_numpy()
        tail = az.ess(draws, method="tail", prob=(0.05, 0.95))["value"].to_numpy()
    divergences = int(statistics["diverging"].sum()) if "diverging" in statistics else 0
    problems = []
    if divergences:
        problems.append(
            f"{divergences} draws diverged, so part of the posterior may be missing. Raise the sampler's "
            "target_accept to 0.99; if they persist, give tighter priors to what the data do not inform."
        )
    # Written so that NaN fails.
    if not rhat.max() <= MOST_RHAT:
        problems.append(
            f"The chains disagree about {names[rhat.argmax()]} (R-hat {rhat.max():.3f}, above {MOST_RHAT}). "
            "Run at least two chains, and raise the sampler's tune and draws."
        )
    if not (ess := np.minimum(bulk, tail)).min() >= LEAST_ESS:
        problems.append(
            f"Too few effective draws of {names[ess.argmin()]} ({ess.min():.0f}, below {LEAST_ESS}). "
            'Raise the sampler\'s draws, or set its mass_matrix to "low_rank".'
        )
    return Diagnostics(float(rhat.max()), float(bulk.min()), float(tail.min()), divergences, not problems, problems)


def _varying(posterior: xr.Dataset) -> tuple[np.ndarray, xr.Dataset]:
    """Every scalar that is not fixed, side by side. If nothing moved at all, everything is judged."""
    shape = posterior.sizes["chain"], posterior.sizes["draw"], -1
    columns = {name: draws.to_numpy().reshape(shape) for name, draws in posterior.items()}
    names = np.repeat(list(columns), [draws.shape[-1] for draws in columns.values()])
    draws = np.concatenate(list(columns.values()), axis=-1)
    varies = np.ptp(draws, axis=(0, 1)) != 0
    keep = varies if varies.any() else ~varies
    return names[keep], xr.Dataset({"value": (("chain", "draw", "scalar"), draws[..., keep])})
