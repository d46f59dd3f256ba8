"""The inputs as arrays by site, sex and year, and their projection in NumPy."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.data.log import DataLog
from hivmodels.epi.art import Projection, Starts, Year, cd4_year, project, recover_starts, simple_year
from hivmodels.errors import Fault, Faults, InputError, unknown
from hivmodels.models.art_access.options import DEFAULT_THRESHOLD, ArtAccessOptions, threshold
from hivmodels.models.art_access.rates import NaturalHistory
from hivmodels.models.art_access.tables import ON_ART, UNMET_NEED

# The sampler's variable is `log_places`, the log of the treatment places, which is unconstrained. Starts are a smooth
# minimum of the places and of those who could start, and this power sets how sharp it is. The prior has the Jacobian
# of that change of variable, so the power affects only the sampler's efficiency.
SHARPNESS = 9.0

# Parameters by name, each with a leading axis of draws.
Values: TypeAlias = Mapping[str, np.ndarray]


class Programme:
    def __init__(self, inputs: Mapping[str, pd.DataFrame], options: ArtAccessOptions, log: DataLog) -> None:
        art = inputs["art"]
        self.sites, self.sexes = sorted(set(art.site)), sorted(set(art.sex))
        self.years = np.arange(art.year.min(), art.year.max() + 1)
        self.shape = len(self.sites), len(self.sexes), len(self.years)
        self.exact = options.recursion == "exact"
        self.inflow = self._grid(art, "inflow")
        if np.isnan(self.inflow).any():
            raise InputError(Fault("needs a row for every site, sex and year.", "art"))
        self.from_table = 1 - self._grid(art, "from_fit")
        self.treating = self._grid(art, "treating") > 0
        # Each treating year's position in `log_places`.
        self.cell = np.where(self.treating, np.cumsum(self.treating).reshape(self.shape) - 1, -1)
        self.reported_starts = self._grid(inputs.get("starting_art"), "events")
        self.reported_on_art = self._grid(inputs.get(ON_ART), "events", stock=True)
        self.loadings = None
        if (factors := inputs.get("infection_factors")) is not None:
            factors = factors[factors.year <= self.years[-1]]
            grids = [self._grid(rows, "loading") for _, rows in factors.groupby("factor")]
            self.loadings = np.nan_to_num(np.stack(grids, axis=-1)) if grids else None
        self.history = None
        # Each rule is a pair of thresholds, for starting ART and for being in need of it.
        self.rules, self.rule = np.array([[np.inf, np.inf]]), np.zeros(self.shape, int)
        if "rates" in inputs:
            self._set_rules(art, options)
            self.history = NaturalHistory.of(inputs["rates"], self.sexes, self.rules.ravel(), log)
        upper = self.history.upper if self.history else np.zeros(1)
        self.eligible, self.need = upper <= self.rules.T[..., None]
        # As (site, sex, date, state). A year's opening stock is counted before that year's rule takes effect.
        self.in_need = self.need[np.concatenate([self.rule[..., :1], self.rule], axis=-1)]
        states, parts = (self.history.states, self.history.parts) if self.history else ([UNMET_NEED], np.eye(1))
        # A CD4 state that a threshold cuts has several stocks, all under its name.
        self.stocks = [*(states[i] for i in parts.argmax(axis=0)), ON_ART]
        self.opening = self._opening(inputs.get("initial"), states, parts)

    def positions(self, rows: pd.DataFrame) -> tuple[np.ndarray, ...]:
        sites, sexes = pd.Index(self.sites).get_indexer(rows.site), pd.Index(self.sexes).get_indexer(rows.sex)
        return sites, sexes, rows.year.to_numpy(int) - self.years[0]

    def members(self, site: str, sex: str, table: str) -> list[tuple[int, int]]:
        """The groups that a row of another table spans."""
        found = []
        for key, label, total, labels in (("site", site, ALL_SITES, self.sites), ("sex", sex, BOTH_SEXES, self.sexes)):
            if label != total and label not in labels:
                raise InputError(Fault(f"is not in the art table: {unknown(key, label, labels)}", table, None, key))
            found.append([i for i, own in enumerate(labels) if label in (own, total)])
        return [(i, j) for i in found[0] for j in found[1]]

    def _grid(self, rows: pd.DataFrame | None, column: str, stock: bool = False) -> np.ndarray:
        grid = np.full(np.add(self.shape, (0, 0, stock)), np.nan)
        if rows is not None:
            grid[self.positions(rows)] = rows[column]
        return grid

    def _set_rules(self, art: pd.DataFrame, options: ArtAccessOptions) -> None:
        if options.eligibility is None:
            given = pd.DataFrame(self._grid(art, "cd4_threshold").reshape(-1, len(self.years)))
            eligibility = given.ffill(axis="columns").fillna(DEFAULT_THRESHOLD).to_numpy().reshape(self.shape)
        else:
            eligibility = np.broadcast_to(self._by_year(options.eligibility, DEFAULT_THRESHOLD), self.shape)
        need = np.maximum(eligibility, self._by_year(options.need or 0, 0))
        self.rules, rule = np.unique(np.column_stack([eligibility.ravel(), need.ravel()]), axis=0, return_inverse=True)
        self.rule = rule.reshape(self.shape)

    def _by_year(self, given: float | str | dict[int, float | str], before: float) -> np.ndarray:
        thresholds = np.full(len(self.years), float(before))
        for year, count in sorted(given.items()) if isinstance(given, dict) else [(0, given)]:
            thresholds[self.years >= year] = threshold(count)
        return thresholds

    def _opening(self, initial: pd.DataFrame | None, states: list[str], parts: np.ndarray) -> np.ndarray:
        """(site, sex, stock): the untreated states, then those on ART."""
        opening, faults = np.zeros((*self.shape[:2], len(self.stocks))), Faults()
        for row in () if initial is None else initial.itertuples():
            with faults.collect():
                group, *others = self.members(row.site, row.sex, "initial")
                if others:
                    faults.add("needs the same site and sex columns as the art table.", "initial")
                elif row.state == ON_ART:
                    opening[group][-1] = row.people
                elif row.state in states:
                    opening[group][:-1] += row.people * parts[states.index(row.state)]
                else:
                    faults.add(f"is not in the rates: {unknown('state', row.state, states)}", "initial", None, "state")
        faults.raise_any()
        return opening

    def year_maps(self, values: Values, site: int) -> list[list[Year]]:
        """For each sex and year."""
        if self.history is None:
            year = simple_year(values["untreated_mortality"][:, site], self.exact)
            return [[year] * len(self.years)] * len(self.sexes)
        history, rules = self.history, np.unique(self.rule[site])
        progression, mortality = (values[name][:, site, None] for name in ("progression_factor", "mortality_factor"))
        by_sex = [
            {
                rule: cd4_year(
                    progression[..., None] * moves, mortality * deaths, entry, self.eligible[rule], self.need[rule]
                )
                for rule in rules
            }
            for moves, deaths, entry in zip(history.moves, history.deaths, history.entry, strict=True)
        ]
        return [[by_sex[sex % len(by_sex)][rule] for rule in own] for sex, own in enumerate(self.rule[site])]

    def inflows(self, values: Values, site: int, sex: int) -> np.ndarray:
        log_ratio = np.zeros((len(values["retention"]), len(self.years)))
        if "inflow_factor" in values:
            log_ratio += np.log(values["inflow_factor"][:, site, None])
        if "inflow_noise" in values:
            log_ratio += values["inflow_rse"][:, None] * values["inflow_noise"][:, site, sex]
        log_ratio *= self.from_table[site, sex]
        if self.loadings is not None and "infection_noise" in values:
            loadings = self.loadings[site, sex]
            log_ratio += values["infection_noise"] @ loadings.T - (loadings**2).sum(axis=1) / 2
        return self.inflow[site, sex] * np.exp(log_ratio)

    def run(self, values: Values, site: int, sex: int, years: list[Year], starts: Starts) -> Projection:
        opening = np.tile(self.opening[site, sex], (len(values["retention"]), 1))
        if "opening_noise" in values:
            noise = values["opening_noise"][:, site, sex]
            opening[:, :-1] *= np.exp(values["initial_rse"] * noise[:, 0])[:, None]
            opening[:, -1] *= np.exp(values["on_art_rse"] * noise[:, 1])
        retention = values["early_retention"][:, site], values["retention"][:, site]
        return project(years, self.inflows(values, site, sex), starts, *retention, opening[:, :-1], opening[:, -1])

    def sampled_starts(self, values: Values, site: int, sex: int) -> Starts:
        def starts(year: int, could_start: np.ndarray) -> np.ndarray:
            if (cell := self.cell[site, sex, year]) < 0:
                return np.zeros_like(could_start)
            logs = -SHARPNESS * values["log_places"][:, cell], -SHARPNESS * np.log(could_start)
            return np.exp(-np.logaddexp(*logs) / SHARPNESS)

        return starts

    def starts_as_reported(
        self, values: Values, site: int, sex: int, starts_by: float = 1.0, on_art_by: float = 1.0
    ) -> np.ndarray:
        """For one draw: the reported starts, or else those that Eq 2 recovers, with the reports multiplied."""
        known = np.where(self.treating[site, sex], starts_by * self.reported_starts[site, sex], 0)
        on_art = np.array([self.opening[site, sex, -1], *on_art_by * self.reported_on_art[site, sex, 1:]])
        return recover_starts(on_art, known, values["early_retention"][0, site], values["retention"][0, site])
