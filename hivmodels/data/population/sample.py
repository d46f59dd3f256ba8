"""The people that the surveys' own weighted samples stand for."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from hivmodels.data.population.spreading import Counts, completed, even_structure, sex_positions
from hivmodels.data.survey.weights import is_normalised, scale_classes

# What tells one survey of one site from the others.
VISIT = ["site", "year", "scale"]
UNWEIGHTED_TOTAL = (
    "The total over sites weights each site by its sample size. For a population total, "
    "give a population table by site, or survey weights."
)
_SCALES_DIFFER = (
    "The weights of {} and {} are on different scales (they average {:,.4g} and {:,.4g}), so they cannot compare the "
    "sizes of those sites. The total weights them by their sample sizes. For a population total, give a population "
    "table by site."
)
_SCALES_UNKNOWN = (
    "The weights of {} and {} come from different files or surveys (they average {:,.4g} and {:,.4g}). The total over "
    "sites takes them to be on one scale, which is wrong if each was scaled on its own. Give a population table by "
    'site; or, if the files are of one survey, add constants = {{ survey_id = "its name" }} to each.'
)
# A survey left out some ages if more people than this were to be expected there, and they matter to the band.
_MISSED_BY_CHANCE, _NEGLIGIBLE = 10, 0.02


def is_about_site_sizes(warning: str) -> bool:
    return warning == UNWEIGHTED_TOTAL or warning.startswith(_SCALES_DIFFER.partition("{")[0])


class Sample:
    """`visits` has a row for each survey of each site, and `people` their people, on one scale."""

    def __init__(self, rows: pd.DataFrame, edges: np.ndarray) -> None:
        """`rows` have bands of age, the number of `people`, the sum of their weights (`mass`) and its `scale`."""
        self._edges = edges
        groups = rows.groupby(VISIT, dropna=False)
        self.visits = visits = groups[["people", "mass"]].sum().reset_index()
        visit, (site, self.sites) = groups.ngroup().to_numpy(), pd.factorize(visits.site)
        # By their numbers of people, so that no survey counts for more because its weights are larger.
        counts = Counts(rows, rows.mass.to_numpy() * (visits.people / visits.mass).to_numpy()[visit], visit, edges)
        # A small sample has gaps by chance, so a survey reaches from its youngest to its oldest.
        later, earlier = (np.logical_or.accumulate(c, axis=-1) for c in (counts.covered, counts.covered[..., ::-1]))
        self.reach = later & earlier[..., ::-1]
        self.sampled: np.ndarray = np.asarray(self.reach.any(axis=0))
        structure = counts.refine(even_structure(edges)[None], np.zeros(len(visits), int), self.reach)[0]
        # Where only one sex was sampled, it lends its shape: "both" must never mean one sex alone.
        sexes = structure @ self.sampled.all(axis=0) if self.sampled.all(axis=0).any() else np.ones(2)
        lent = structure[::-1] * (sexes / sexes[::-1])[:, None]
        self.structure = np.where(~self.sampled & self.sampled[::-1], lent, structure)
        by_site = counts.refine(np.tile(self.structure, (len(self.sites), 1, 1)), site, self.reach)
        self._as_sampled = completed(counts.spread(by_site[site]), self.reach, by_site[site])
        self.site_structures = by_site / by_site.sum(axis=(1, 2), keepdims=True)
        totals = self._as_sampled.sum(axis=(1, 2))
        sizes, self.scale_warning = _on_one_scale(visits, site, totals * (visits.mass / visits.people).to_numpy())
        self.people = self._as_sampled * (sizes / totals)[:, None, None]
        visits["factor"] = sizes / totals * visits.people / visits.mass
        self.site_sizes = np.bincount(site, sizes) / np.bincount(site)
        self._of_site: dict[str, np.ndarray] = visits.groupby("site").indices
        self._years = visits.year.to_numpy()

    def of_site(self, site: str) -> np.ndarray:
        """Its average survey. A site with no data is like all the others together."""
        if site not in self._of_site:
            return self.structure / self.structure.sum() * self.site_sizes.mean()
        position = self.sites.get_loc(site)
        return self.site_structures[position] * self.site_sizes[position]

    def during(self, site: str, years: tuple[float, float]) -> np.ndarray:
        """The average of the site's surveys in these years, or of all of them if it had none then."""
        visits = self._visits(site, years)
        return self.people[visits].mean(axis=0) if len(visits) else self.of_site(site)

    def covers(self, site: str, sex: str, year: float, band: tuple[float, float]) -> bool:
        """Whether a survey sampled the whole band. A small sample may miss its ends by chance."""
        visits = self._visits(site, (year, year)) if np.isfinite(year) else self._of_site[site]
        cells = np.zeros(self.sampled.shape, bool)
        cells[sex_positions(sex)] = (self._edges[1:] > band[0]) & (self._edges[:-1] < band[1])
        people = self._as_sampled[visits].sum(axis=0) * (cells & self.sampled.any(axis=0))
        missed = people[~self.reach[visits].any(axis=0)].sum()
        return bool(missed <= max(_MISSED_BY_CHANCE, _NEGLIGIBLE * people.sum()))

    def _visits(self, site: str, years: tuple[float, float]) -> np.ndarray:
        visits = self._of_site.get(site, np.empty(0, int))
        return visits[(self._years[visits] >= years[0]) & (self._years[visits] <= years[1])]


def _on_one_scale(visits: pd.DataFrame, site: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, str | None]:
    """The sizes of the visits, made comparable through the sites that surveys share; and any warning about them."""
    scale, sites = pd.factorize(visits.scale)[0], site.max() + 1
    normalised = is_normalised((visits.mass / visits.people).to_numpy())
    unweighted = pd.Series(normalised).groupby(scale).transform("all").to_numpy()
    if sites > 1 and unweighted.any() and len(set(site[~unweighted])) == sites:
        # A survey whose weights say nothing of the sizes of its sites takes them from the surveys whose weights do.
        known, warning = _on_one_scale(visits[~unweighted], site[~unweighted], sizes[~unweighted])
        sizes = (np.bincount(site[~unweighted], known) / np.bincount(site[~unweighted]))[site]
        sizes[~unweighted] = known
        return sizes, warning
    rows = np.tile(np.arange(len(visits)), 2)
    design = sparse.csr_array((np.ones(len(rows)), (rows, np.append(site, sites + scale))))
    linked = connected_components(design.T @ design)[1][sites:]
    log_scales = pd.Series(lsqr(design, np.log(sizes), atol=1e-14, btol=1e-14, iter_lim=10_000)[0][sites:])
    factors = np.exp(log_scales.groupby(linked).transform("mean") - log_scales).to_numpy()[scale]
    sums = visits.assign(mass=visits.mass * factors).groupby(linked[scale])[["mass", "people"]].transform("sum")
    mean_weight = (sums.mass / sums.people).to_numpy()
    differ = scale_classes(mean_weight).any() or pd.Series(normalised).groupby(linked[scale]).all().nunique() > 1
    sizes = sizes * factors / (mean_weight if differ else np.average(mean_weight, weights=visits.people))
    if sites == 1 or normalised.all():
        return sizes, UNWEIGHTED_TOTAL if sites > 1 else None
    if linked.max() == 0:
        in_one_survey = visits.groupby("scale").site.transform("nunique") == sites
        if (in_one_survey & unweighted).any():
            return sizes, UNWEIGHTED_TOTAL
        return sizes, None if in_one_survey.any() or scale.max() == 0 else _about_scales(_SCALES_UNKNOWN, visits, scale)
    return sizes, _about_scales(_SCALES_DIFFER if differ else _SCALES_UNKNOWN, visits, linked[scale])


def _about_scales(text: str, visits: pd.DataFrame, group: np.ndarray) -> str | None:
    """Names the site of the lightest weights, and that of the heaviest among the other groups."""
    ranked = visits.assign(weight=visits.mass / visits.people, group=group).sort_values("weight")
    light = ranked.iloc[0]
    others = ranked[(ranked.group != light.group) & (ranked.site != light.site)]
    if others.empty:
        return None
    others = others[others.year == light.year] if (others.year == light.year).any() else others
    return text.format(light.site, others.site.iloc[-1], light.weight, others.weight.iloc[-1])
