"""What the sampler does next when its draws fail the diagnostics. The thresholds themselves never move."""

import math

import xarray as xr

from hivmodels.inference.checks.convergence import LEAST_ESS, MOST_RHAT, Diagnostics, diagnose, is_stranded
from hivmodels.inference.samplers.progress import Progress
from hivmodels.inference.samplers.settings import Sampler

# Above this R-hat the chains are exploring different places, and are not merely slow.
_MOST_RHAT_TO_GO_ON = 1.15
_LEAST_GROWTH, _MOST_GROWTH, _MARGIN, _ROUNDED_TO = 1.3, 4, 1.1, 100
# The factors by which 1 - target_accept may shrink at once.
_FIRST_RISE, _LONGEST_RISE = 5, 20


class Remedies:
    """Called with the draws so far. It then holds the last `settings`, their `diagnostics`, and what was `done`."""

    def __init__(self, settings: Sampler, progress: Progress) -> None:
        self.settings, self._progress, self._asked = settings, progress, settings.draws
        self.diagnostics: Diagnostics | None = None
        self._restart: list[str] = []
        # Why the fit left the backend that was asked for, if it did.
        self.warnings: list[str] = []

    def start_again(self, sampler: Sampler, reason: str) -> None:
        self.settings, self.diagnostics, self._restart, self.warnings = sampler, None, [], [reason]

    @property
    def done(self) -> list[str]:
        longer = (
            f"Each chain was extended from {self._asked:,} to {self.settings.draws:,} draws, for more effective draws."
        )
        return self._restart + [longer] * (self.settings.draws > self._asked)

    def __call__(self, posterior: xr.Dataset, statistics: xr.Dataset, sampler: Sampler) -> Sampler | None:
        found = self.diagnostics = diagnose(posterior, statistics, sampler.mass_matrix)
        if found.passed:
            return None
        stranded = not found.max_rhat <= MOST_RHAT and is_stranded(statistics).any()
        if found.divergences or stranded:
            if (target := sampler.max_target_accept or 0) <= sampler.target_accept:
                return None
            # Each rise makes the steps smaller, so a limit that is far off is reached in two.
            if 1 - sampler.target_accept > _LONGEST_RISE * (1 - target):
                target = round(1 - (1 - sampler.target_accept) / _FIRST_RISE, 4)
            cause = "warm-up stranded a chain" if stranded else f"{found.divergences} of the draws diverged"
            self._restart += [
                f"The sampler adapted again with target_accept = {target:g}: {cause} at {sampler.target_accept:g}."
            ]
            self._progress.say(f"Adapting again with target_accept = {target:g}: {cause}.")
            changes = {"target_accept": target, "draws": self._asked}
        elif found.max_rhat <= _MOST_RHAT_TO_GO_ON and sampler.draws < (sampler.max_draws or 0):
            # Both improve in proportion to the draws. The largest of many R-hats is partly chance, so it counts less.
            for_ess = _MARGIN * LEAST_ESS / min(found.min_ess_bulk, found.min_ess_tail)
            for_rhat = math.sqrt(max(found.max_rhat - 1, 0) / (MOST_RHAT - 1))
            wanted = sampler.draws * min(max(for_ess, for_rhat, _LEAST_GROWTH), _MOST_GROWTH)
            changes = {"draws": min(math.ceil(wanted / _ROUNDED_TO) * _ROUNDED_TO, sampler.max_draws or 0)}
            self._progress.say(f"Going on to {changes['draws']:,} draws: the chains have not yet converged.")
        else:
            return None
        self.settings = sampler.model_copy(update=changes)
        return self.settings
