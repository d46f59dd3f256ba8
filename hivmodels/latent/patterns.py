"""What is known of an epidemic before its surveys are seen: the patterns on which `Joint` centres its priors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from hivmodels.data.keys import BOTH_SEXES

# The ages of the adults whose odds of HIV scale those of the children who reach 15.
PARENTS_AGES = (20, 35)
# Where a file has no infections in an age group, as at 80 and over.
_LEAST_RATIO = 0.01

# Geometric means of the demonstration Spectrum files for Botswana (version 5.63) and Malawi (6.36).
# Incidence at 15-19 to 75-79, over that at 25-29.
_INCIDENCE_RATIOS = {
    "female": (0.88, 1.10, 1, 0.82, 0.66, 0.53, 0.42, 0.33, 0.26, 0.21, 0.17, 0.14, 0.12),
    "male": (0.15, 0.73, 1, 0.98, 0.86, 0.70, 0.55, 0.44, 0.33, 0.26, 0.20, 0.16, 0.12),
}
# The odds of HIV every five years from 1990.
_ODDS_AT_15 = (0.00003, 0.00015, 0.0021, 0.012, 0.024, 0.023, 0.013, 0.011)
_PARENTS_ODDS = {
    "female": (0.11, 0.34, 0.44, 0.33, 0.25, 0.19, 0.15, 0.11),
    "male": (0.09, 0.22, 0.24, 0.17, 0.12, 0.094, 0.072, 0.052),
    BOTH_SEXES: (0.10, 0.28, 0.33, 0.24, 0.18, 0.14, 0.11, 0.078),
}
# The percentage of total fertility at 15-19 to 45-49 in 2015: the mean of the same two files.
_FERTILITY = (12, 23, 24.5, 19.5, 13, 6, 1.7)
# Women's log odds of being on ART less men's. Thirteen national surveys in seven countries give 0.37 to 0.78.
_ART_SEX_DIFFERENCE = 0.5


@dataclass(frozen=True)
class Patterns:
    """`table` has a `value` for each `pattern`, `sex` and year or age (`at`). It is saved with a result."""

    table: pd.DataFrame

    @classmethod
    def published(cls) -> "Patterns":
        years, ages = 1990.5 + 5 * np.arange(8), 17.5 + 5 * np.arange(13)
        parts = [
            *(("incidence", sex, ages, ratios) for sex, ratios in _INCIDENCE_RATIOS.items()),
            *(("parents_odds", sex, years, odds) for sex, odds in _PARENTS_ODDS.items()),
            ("odds_at_15", BOTH_SEXES, years, _ODDS_AT_15),
            ("fertility", "female", ages[: len(_FERTILITY)], _FERTILITY),
            ("art_sex_difference", BOTH_SEXES, [0.0], [_ART_SEX_DIFFERENCE]),
        ]
        tables = (pd.DataFrame(dict(zip(("pattern", "sex", "at", "value"), part, strict=True))) for part in parts)
        return cls(pd.concat(tables, ignore_index=True).assign(from_file=0))

    def with_own(self, own: pd.DataFrame) -> "Patterns":
        """With those of a user's Spectrum file in place of these, where it has them."""
        others = self.table[~self.table.pattern.isin(own.pattern)]
        return Patterns(pd.concat([own.assign(from_file=1), others], ignore_index=True))

    def origin(self, pattern: str) -> str:
        is_own = self.table.from_file[self.table.pattern == pattern].any()
        return "the Spectrum file that was given" if is_own else "Spectrum's files for Botswana and Malawi"

    def log_incidence(self, sexes: list[str], ages: np.ndarray) -> np.ndarray:
        """(sex, age), with a mean of zero over the ages."""
        curves = {}
        for sex in ("female", "male"):
            middles, ratios = self._of("incidence", sex)
            curve = PchipInterpolator(middles, np.log(np.maximum(ratios / ratios.max(), _LEAST_RATIO)))
            within = ages.clip(middles[0], middles[-1])
            # Below the middle of the youngest group it goes on in a straight line.
            curves[sex] = curve(within) + curve(middles[0], 1) * np.minimum(ages - within, 0)
        curves[BOTH_SEXES] = np.logaddexp(curves["female"], curves["male"])
        return np.array([curves[sex] - curves[sex].mean() for sex in sexes])

    def log_entry_ratio(self, sex: str, first_years: np.ndarray, years: np.ndarray) -> np.ndarray:
        """(site, year): the log odds of HIV at 15, less this sex's at `PARENTS_AGES` in the site's first year."""
        (times, at_15), (parents_times, parents) = self._of("odds_at_15"), self._of("parents_odds", sex)
        return np.interp(years, times, np.log(at_15)) - np.interp(first_years, parents_times, np.log(parents))[:, None]

    @property
    def art_sex_difference(self) -> float:
        return round(float(self._of("art_sex_difference")[1][0]), 2)

    @property
    def fertility(self) -> tuple[np.ndarray, np.ndarray]:
        """Ages, and births per woman there on any scale."""
        return self._of("fertility", "female")

    def _of(self, pattern: str, sex: str = BOTH_SEXES) -> tuple[np.ndarray, np.ndarray]:
        rows = self.table[(self.table.pattern == pattern) & (self.table.sex == sex)]
        return rows["at"].to_numpy(float), rows.value.to_numpy(float)
