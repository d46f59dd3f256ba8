"""The assay's window and false-recent rate in each group that `Recency` reports."""

import numpy as np
import pandas as pd
from scipy import sparse

from hivmodels.components.priors import Priors
from hivmodels.components.windows import Coefficients, Windows
from hivmodels.data.keys import ALL_SITES
from hivmodels.data.population import AnyFrame
from hivmodels.data.population.domains import DOMAIN, side_by_side
from hivmodels.data.survey.design import window_columns
from hivmodels.epi.ages import Band

# In years: the standard deviation of the weights with which windows are averaged over neighbouring ages.
_SMOOTHING = 5.0


class WindowsByGroup:
    """`domains` are those with a conventional estimate of incidence, and `of_domains` has their coefficients."""

    def __init__(
        self, windows: Windows, cells: pd.DataFrame, domains: pd.DataFrame, frame: AnyFrame, span: Band
    ) -> None:
        self.windows, self.cells = windows, cells[cells.outcome == "recent"]
        self.is_uniform = windows.by is None and not window_columns(cells)
        self._of_cells = windows.of_rows(self.cells)
        recent = domains[domains.outcome == "recent"]
        both = side_by_side(domains.drop(columns=window_columns(domains)))
        self.domains = both[both.trials_recent > 0].merge(recent[[*DOMAIN, *window_columns(recent)]], "left", DOMAIN)
        has_totals = windows.by == "site" and self.domains.site.nunique() > 1
        self.of_domains = self._with_totals(frame, span) if has_totals else windows.of_rows(self.domains)

    def by_age(self, site: str, sex: str, year: float, ages: np.ndarray) -> Coefficients:
        """The mean over the group's own recency results near each age; or, if it has none, over the most alike."""
        cells, is_used = self.cells, np.ones(len(self.cells), bool)
        if self.is_uniform:
            return self.windows.of_rows(pd.DataFrame(index=[0]))
        if self.windows.by == "site" and not window_columns(cells) and self.windows.has_assay_for(site):
            return self.windows.of_rows(pd.DataFrame({"site": [site] * len(ages)}))
        for is_alike in (cells.site == site, cells.sex == sex, cells.year == year):
            is_used = narrower if (narrower := is_used & is_alike.to_numpy()).any() else is_used
        own = cells[is_used]
        apart = np.nan_to_num((ages[:, None] - (own.age_start + own.age_end).to_numpy() / 2) / _SMOOTHING)
        weights = own.trials.to_numpy() * (np.exp(-(apart**2) / 2) + 1e-12)
        return self._of_cells.rows(is_used).averaged(weights / weights.sum(axis=1, keepdims=True))

    def _with_totals(self, frame: AnyFrame, span: Band) -> Coefficients:
        """A total's false-recent results go with its sites' people with HIV, and its window with their infections."""
        rows, windows = self.domains, self.windows
        sites = rows[rows.site != ALL_SITES]
        of_sites = windows.of_rows(sites)
        false, days = (values[0] for values in of_sites.at(*windows.typical(Priors(windows.prior_slots(), {}))))
        ages = sites[["age_start", "age_end"]].fillna(dict(zip(("age_start", "age_end"), span, strict=True)))
        people = frame.people_in(sites.assign(year=sites.year_start), *ages.clip(upper=130).to_numpy().T[..., None])
        positive = people[:, 0] * (sites.events / sites.trials).to_numpy() + 1e-12
        infections = positive * np.maximum((sites.events_recent / sites.trials_recent).to_numpy() - false, 1e-9) / days
        alike = ["sex", "round", "age_start", "age_end"]
        pairs = rows.reset_index(names="row").merge(sites.assign(part=range(len(sites))), on=alike)
        pairs = pairs[(pairs.site_x == pairs.site_y) | (pairs.site_x == ALL_SITES)]

        def averaged(sizes: np.ndarray) -> Coefficients:
            shares = sizes[pairs.part] / np.bincount(pairs.row, sizes[pairs.part])[pairs.row]
            return of_sites.averaged(sparse.csr_array((shares, (pairs.row, pairs.part)), (len(rows), len(sites))))

        window = averaged(infections)
        return Coefficients(averaged(positive).false, window.mdri, window.days, window.frr)
