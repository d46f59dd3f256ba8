"""Predictive checks: are the data like the model's replicates of them? docs/checks.md states each test.

Every test asks whether the data lie too far from the model, and takes its reference distribution from the
replicates. None fails a model for fitting closely, as one with many parameters must.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivmodels.components.likelihoods import Observations

# Several checks run on every source, so each must be strict to keep false alarms rare.
SURPRISING = 0.01
_SATURATED = 0.1
_LEVELS = np.array([0.5, 0.8, 0.95])
AGE_AXIS = "Age (years)"
_AGE_BAND, _MOST_BANDS = 5, 20
_STRUCTURE_ADVICE = {
    "age": "The curve is too stiff: try a spline, or a narrower range.",
    "year": "The change over time is not captured: allow a trend, or use shorter periods.",
    "sex": "The difference between the sexes is not captured.",
    "site": "Sites differ more than the model allows: pool them partially or not at all.",
}


@dataclass(frozen=True, eq=False)
class Finding:
    """One check of one source of data. `p_value` is the share of replicates at least as extreme as the data."""

    name: str
    source: str
    passed: bool
    verdict: str
    table: pd.DataFrame
    p_value: float = np.nan
    age_axis: str = AGE_AXIS
    # The source's name in a sentence.
    words: str = ""


class SourceChecks:
    """`replicates` is (replicate, row). In every array here, the data come first and the replicates follow."""

    def __init__(
        self, source: str, observed: Observations, replicates: np.ndarray, seed: int = 0, age_axis: str = AGE_AXIS
    ) -> None:
        self.source, self._age_axis = source, age_axis
        self._unit, self._words = observed.unit, observed.words
        self._rows = observed.rows
        self._events = np.vstack([self._rows.events, replicates])
        self._counts = bool((replicates % 1 == 0).all())
        self._residuals, self._variance = self._standardised(self._events)
        # A stream of its own: simulated data may have come from the plain seed, and must not share its numbers.
        self._pit = self._randomised_pit(np.random.default_rng([seed, *source.encode()]))

    def run(self) -> Iterator[Finding]:
        yield self.fit()
        yield self.coverage()
        yield self.pit()
        yield self.dispersion()
        for key in _STRUCTURE_ADVICE:
            if self._rows["age_start" if key == "age" else key].nunique() > 1:
                yield self.structure(key)

    def fit(self) -> Finding:
        table, totals = self._grouped(["site", "sex", "year", "age"])
        p_value = _p_value((self._standardised(totals)[0] ** 2).sum(axis=1))
        inside = table.observed.between(table.lower, table.upper).sum()
        counted = f"{inside} of {len(table)} groups lie within their 95% predictive interval"
        good, bad = f"agree with the model: {counted}", f"are further from the model than chance allows: {counted}"
        return self._finding("fit", p_value, table, good, bad)

    def overall(self) -> float:
        """One p-value for the data's total being too high or too low, their trend wrong, or their `fit` poor."""
        total, others = self._events.sum(axis=1), [self.fit().p_value]
        if self._rows.year.nunique() > 1:
            # An unknown bias in the level widens every row's prediction, and hides a wrong trend from the other two.
            # It leaves the events' mean date as it is.
            years = (self._rows.year - self._rows.year.mean()).fillna(0).to_numpy()
            date = self._events @ years / np.maximum(np.abs(self._events).sum(axis=1), 1e-300)
            others.append(_p_value(np.abs(date - date.mean())))
        return min(1.0, 2 * min(2 * _p_value(total), 2 * _p_value(-total), len(others) * min(others)))

    def coverage(self) -> Finding:
        shares = (np.abs(self._pit - 0.5)[..., None] <= _LEVELS / 2).mean(axis=1)
        lower, upper = np.quantile(shares[1:], [0.025, 0.975], axis=0)
        table = pd.DataFrame({"interval": _LEVELS, "observed": shares[0], "lower": lower, "upper": upper})
        shortfall = (_LEVELS - shares) / np.sqrt(_LEVELS * (1 - _LEVELS))
        held = ", ".join(f"{share:.0%}" for share in shares[0])
        stated = f"the 50%, 80% and 95% predictive intervals hold {held} of rows"
        good, bad = f"are predicted well enough: {stated}", f"fall outside too often: {stated}"
        return self._finding("coverage", _p_value(shortfall.sum(axis=1)), table, good, bad)

    def pit(self) -> Finding:
        ordered = np.sort(self._pit, axis=1)
        uniform = (np.arange(ordered.shape[1]) + 0.5) / ordered.shape[1]
        # Only a shift towards either tail counts: a hump in the middle is what a close fit looks like.
        outward = np.maximum((uniform - ordered) * (ordered < 0.5), (ordered - uniform) * (ordered > 0.5))
        good = "do not crowd into the tails of their predictive distributions"
        bad = "crowd into the tails of their predictive distributions, so predictions are biased or too sure"
        return self._finding("pit", _p_value(outward.max(axis=1)), self._rows.assign(pit=self._pit[0]), good, bad)

    def dispersion(self) -> Finding:
        scatter = (self._residuals**2).mean(axis=1)
        ratio = scatter[0] / max(scatter[1:].mean(), 1e-12)
        table = self._rows.assign(
            unit=self._unit, predicted=self._events[1:].mean(axis=0) / self._rows["size"], residual=self._residuals[0]
        )
        good = f"show no overdispersion: their variance is {ratio:.2f} times that predicted"
        if ratio < _SATURATED:
            good += ". The model follows each row so closely that these checks say little"
        bad = (
            f"are overdispersed: their variance is {ratio:.2f} times that predicted, so intervals may be too narrow. "
            "Give the survey's clusters, or use a beta-binomial likelihood where the model has one"
        )
        return self._finding("dispersion", _p_value(scatter), table, good, bad)

    def structure(self, key: str) -> Finding:
        by = [key, "sex"] if key in ("age", "year") else [key]
        table, totals = self._grouped(by)
        between = (self._standardised(totals)[0] ** 2).mean(axis=1)
        # Scatter within the groups is overdispersion, not structure, and would otherwise be mistaken for it.
        groups = self._groups(by).ngroup().to_numpy()
        explained = _sum_by(self._residuals * np.sqrt(self._variance), groups) ** 2 / _sum_by(
            self._variance[None], groups
        )
        within = ((self._residuals**2).sum(axis=1) - explained.sum(axis=1)) / max(len(groups) - len(table), 1)
        name = self._age_axis.lower().removesuffix(" (years)") if key == "age" else key
        good, bad = f"leave no pattern by {name}", f"leave a pattern by {name}. {_STRUCTURE_ADVICE[key].rstrip('.')}"
        return self._finding(key, _p_value(between / np.maximum(within, 1)), table, good, bad)

    def _finding(self, name: str, p_value: float, table: pd.DataFrame, good: str, bad: str) -> Finding:
        passed = p_value >= SURPRISING
        shown = f"p = {p_value:.2f}" if passed else f"p < {SURPRISING}"
        verdict = f"The {self._words} data {good if passed else bad} ({shown})."
        return Finding(name, self.source, passed, verdict, table, p_value, self._age_axis, self._words)

    def _groups(self, by: list[str]) -> "pd.api.typing.DataFrameGroupBy":
        start = self._rows.age_start
        span = start.max() - start.min()
        step = max(_AGE_BAND, span / _MOST_BANDS) if span >= 3 * _AGE_BAND else 1
        # Half a year is added for ages rounded to the nearest year. Wide bands are kept apart from narrow ones.
        width = (self._rows.age_end - start).where(lambda width: width > step, 0)
        keys = self._rows.assign(age=(start + 0.5) // step + 1000 * width)
        return keys.groupby(by, dropna=False)

    def _grouped(self, by: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
        groups = self._groups(by)
        ages = {"age_start": ("age_start", "min"), "age_end": ("age_end", "max")} if "age" in by else {}
        table = groups.agg(**ages, size=("size", "sum")).reset_index().drop(columns="age", errors="ignore")
        totals = _sum_by(self._events, groups.ngroup().to_numpy())
        shares = totals / table["size"].to_numpy()
        lower, upper = np.quantile(shares[1:], [0.025, 0.975], axis=0)
        return table.assign(
            unit=self._unit, observed=shares[0], predicted=shares[1:].mean(axis=0), lower=lower, upper=upper
        ), totals

    def _standardised(self, events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The floor keeps one event in a nearly empty cell from outweighing everything else.
        variance = np.maximum(events[1:].var(axis=0), 0.25 if self._counts else 1e-300)
        return (events - events[1:].mean(axis=0)) / np.sqrt(variance), variance

    def _randomised_pit(self, rng: np.random.Generator) -> np.ndarray:
        """Each value's rank among its row's, with ties between counts broken at random."""
        jittered = self._events + self._counts * rng.uniform(-0.5, 0.5, self._events.shape)
        return (jittered.argsort(axis=0).argsort(axis=0) + 0.5) / len(jittered)


def _sum_by(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return pd.DataFrame(values.T).groupby(groups).sum().to_numpy().T


def _p_value(statistic: np.ndarray) -> float:
    return float((statistic >= statistic[0]).mean())
