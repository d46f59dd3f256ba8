"""Everything that a fit saves, as plain data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from hivmodels.data.keys import ALL_SITES, SITE_LEVEL
from hivmodels.inference.checks.convergence import Diagnostics

# In years. A date that is an average of the dates of the data can pass the last of them by rounding.
_SAME_DATE = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    # The analysis as a spec, with every default filled in.
    spec: dict[str, Any]
    # The model's `title`, `citation`, `methods` paragraph and `headline` indicator; `data` notes; `priors` in words.
    about: dict[str, Any]
    versions: dict[str, str]
    # The aggregated tables that the model was built from.
    inputs: dict[str, pd.DataFrame]
    groups: dict[str, xr.Dataset]
    estimates: pd.DataFrame
    diagnostics: Diagnostics

    @property
    def seed(self) -> int:
        """The seed of the draws, with which the fit can be repeated."""
        return self.spec["sampler"]["seed"]

    @property
    def _stream(self) -> int:
        """What its random numbers start from. In a result of an earlier release, that is the seed itself."""
        return self.about.get("stream", self.seed)

    @property
    def interval(self) -> float:
        """The probability of the credible intervals, such as 0.95."""
        return self.spec["options"]["interval"]

    @property
    def sites(self) -> list[str]:
        """Without their totals."""
        rows = self.estimates
        rows = rows[rows.level == SITE_LEVEL] if "level" in rows else rows
        return [site for site in rows.site.unique() if site != ALL_SITES]

    @property
    def site_word(self) -> str:
        """What this model's sites are."""
        return self.about.get("site_word", "site")

    @property
    def total_label(self) -> str:
        """Says what the site `all` totals."""
        return f"All {len(self.sites):,} {self.site_word}s" if len(self.sites) > 1 else "All"

    @cached_property
    def marked_estimates(self) -> pd.DataFrame:
        """The estimates with `is_projection`, which those saved by an earlier release lack."""
        return self.estimates if "is_projection" in self.estimates else self.marked(self.estimates)

    def marked(self, rows: pd.DataFrame) -> pd.DataFrame:
        """With the column `is_projection`: whether a row starts after the last data of its site."""
        ends = self._last_data()
        last = max(ends.values(), default=self.about.get("last_year") or float("inf"))
        return rows.assign(is_projection=rows.year_start > rows.site.map(ends).astype(float).fillna(last) + _SAME_DATE)

    def _last_data(self) -> dict[str, float]:
        """By site, in a model that projects each from its own. Other sites and totals end with the last of all."""
        return {}

    def without_forecasts(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows of the estimates that are not projections. A site that has only projections keeps them."""
        is_projection = (rows if "is_projection" in rows else self.marked(rows)).is_projection
        return rows[~is_projection | ~rows.site.isin(rows.site[~is_projection])]
