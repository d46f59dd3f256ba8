"""The systematic error of routine data: a level, an effect of each area, and a drift in time.

Routine counts are so large that, given the epidemic, they fix their own bias almost exactly. The two would then lie
along a narrow, curved ridge. So the sampler moves the bias's departure from the value that the data suggest for the
current epidemic. That shift has a Jacobian of 1, and leaves the posterior unchanged.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from hivmodels._lazy import Tensor, pm, pt
from hivmodels.components.graph import data
from hivmodels.components.priors import Prior, PriorSlot, lognormal_around, mark_stated, zero_or_more
from hivmodels.components.trends import random_walk
from hivmodels.latent.epidemic import Epidemic
from hivmodels.latent.setting import Setting


@dataclass(frozen=True)
class Bias:
    """A factor on what a source's rows should show. Its log follows a random walk, in the nation and in each area.

    The walks' scale is a stated number. Were it learned, smooth data would shrink it, and a slow drift would then be
    taken for a change in the epidemic.
    """

    # It begins the names of the priors, apart from that of the `level`.
    name: str
    level: str
    level_slot: PriorSlot
    # What the factor's log is, in a few words.
    scale: str
    site_sd: float
    drift: float

    def prior_slots(self, rows: pd.DataFrame, setting: Setting) -> dict[str, PriorSlot]:
        slots = {self.level: self.level_slot}
        if setting.is_by_site(rows):
            text = f"standard deviation between areas of the bias in {self.scale}"
            slots[f"{self.name}_site_sd"] = zero_or_more(text, lognormal_around(self.site_sd, 0.5))
        if (rows.year // 1).nunique() > 1:
            text = f"standard deviation of the change in a decade of the bias in {self.scale}"
            slots[f"{self.name}_drift"] = zero_or_more(text, self.drift)
        return slots

    def factor(
        self, epidemic: Epidemic, rows: pd.DataFrame, setting: Setting, residuals: Tensor, variances: np.ndarray
    ) -> Tensor:
        """By row. A wider area has the mean of its sites' log biases.

        The `residuals` are the log biases that would fit each row exactly, and the `variances` are roughly theirs.
        """
        from hivmodels.components.sparse import weighted_sums

        years, year = np.unique(rows.year // 1, return_inverse=True)
        parts = {f"{self.name}_part": ["level", *(f"step to {own:g}" for own in years[1:])]}
        pm.modelcontext(None).add_coords(parts)
        # Each row's bias, for a unit of each part.
        shape = np.column_stack([np.ones(len(rows)), random_walk(years)[year]])
        drift, site_sd = _Scale.of(epidemic, f"{self.name}_drift"), _Scale.of(epidemic, f"{self.name}_site_sd")
        prior = epidemic.priors[self.level].to_dict()
        is_shifted = prior["distribution"] == "LogNormal"
        centre = data(prior["mu"]) if is_shifted else pt.log(epidemic.parameter(self.level))
        level = _Scale(prior["sigma"] if is_shifted else 0.0)
        national, local = (shape * own.then(drift, len(years)) for own in (level, site_sd))
        members, local = setting.members(rows), local * setting.is_by_site(rows)
        to_nation, to_sites = _smoothers(national, local, members, variances)

        shift, widths = weighted_sums(to_nation, residuals - centre), level.widths(drift, len(years))
        values = pm.Normal(f"{self.name}_bias_raw", -shift, widths, dims=tuple(parts)) + shift
        standard = pm.Deterministic(f"{self.name}_bias", values / widths, dims=tuple(parts))
        mark_stated(standard, Prior("Normal", mu=0, sigma=1))
        if is_shifted:
            pm.Deterministic(self.level, pt.exp(centre + level.typical * values[0]))
        logs = centre + weighted_sums(sparse.csr_array(national), values)
        if not setting.is_by_site(rows):
            return pt.exp(logs)
        shift = weighted_sums(to_sites, residuals - logs).reshape((members.shape[1], len(years)))
        raw = pm.Normal(f"{self.name}_site_bias_raw", -shift, site_sd.widths(drift, len(years)), dims=("site", *parts))
        return pt.exp(logs + weighted_sums(_by_site(local, members), raw + shift))


@dataclass(frozen=True)
class _Scale:
    """A standard deviation, as its `typical` value and its ratio to that."""

    typical: float
    ratio: "Tensor | float" = 1.0

    @classmethod
    def of(cls, epidemic: Epidemic, name: str) -> "_Scale":
        if name not in epidemic.priors or not (typical := float(epidemic.priors[name].quantile(0.5))):
            return cls(0.0)
        return cls(typical, epidemic.parameter(name) / typical)

    def then(self, drift: "_Scale", parts: int) -> np.ndarray:
        """The typical scales of a level and then of its steps."""
        return np.where(np.arange(parts) == 0, self.typical, drift.typical)

    def widths(self, drift: "_Scale", parts: int) -> Tensor:
        is_level = data(1.0 * (np.arange(parts) == 0))
        return is_level * self.ratio + (1 - is_level) * drift.ratio


def _smoothers(
    national: np.ndarray, local: np.ndarray, members: sparse.csr_array, variances: np.ndarray
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """What turns residuals into the posterior means of standard normal parts: the nation's, and then each site's.

    The sites' take the residuals that the nation's leave. Rows for wider areas count only towards the nation's.
    """
    parts, sites = national.shape[1], members.shape[1]
    weighted, to_sites = national.T / variances, sparse.lil_array((sites * parts, len(national)))
    site = pd.Series(members.argmax(axis=1)).where(members.sum(axis=1) == 1)
    for position, own in site.groupby(site).indices.items():
        scaled = local[own].T / variances[own]
        smoother = np.linalg.solve(np.eye(parts) + scaled @ local[own], scaled)
        to_sites[np.ix_(int(position) * parts + np.arange(parts), own)] = smoother
        weighted[:, own] -= weighted[:, own] @ local[own] @ smoother
    return sparse.csr_array(np.linalg.solve(np.eye(parts) + weighted @ national, weighted)), to_sites.tocsr()


def _by_site(local: np.ndarray, members: sparse.csr_array) -> sparse.csr_array:
    """(row, site and part)."""
    pairs, parts = members.tocoo(), local.shape[1]
    values = local[pairs.row] / np.bincount(pairs.row)[pairs.row, None]
    places = np.repeat(pairs.row, parts), (pairs.col[:, None] * parts + np.arange(parts)).ravel()
    return sparse.csr_array((values.ravel(), places), (len(local), members.shape[1] * parts))
