"""Everything that a fit saves, as plain data."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from hivmodels.data.keys import ALL_SITES, SITE_LEVEL
from hivmodels.inference.checks.convergence import Diagnostics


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

    def without_forecasts(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows of the estimates that start no later than the last data, if there are any."""
        seen = rows[~(rows.year_start > (self.about.get("last_year") or float("inf")))]
        return seen if len(seen) else rows
