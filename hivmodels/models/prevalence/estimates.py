"""What `Prevalence` reports: numbers of people in each cell, added up over ages, sexes and areas."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.special import expit

from hivmodels.data.population.areas import Wholes
from hivmodels.data.population.totals import Totals
from hivmodels.epi.ages import NOBODY
from hivmodels.inference.estimates import PROPORTION, Draws, Quantity
from hivmodels.models.prevalence.cascade import COVERAGE, DIAGNOSIS, PREVALENCE, SUPPRESSION, nested
from hivmodels.models.prevalence.layout import PrevalenceLayout

METHOD = "small_area"
# Each indicator's numerator and denominator. One with no denominator is a number of people.
_INDICATORS = {
    "prevalence": ("infected", "people"),
    "art_coverage": ("on_art", "infected"),
    "untreated_prevalence": ("untreated", "people"),
    "people_with_hiv": ("infected", None),
    "people_on_art": ("on_art", None),
    "people_untreated": ("untreated", None),
    "diagnosed_share": ("diagnosed", "infected"),
    "treated_share": ("on_art", "infected"),
    "suppressed_share": ("suppressed", "infected"),
    "treated_among_diagnosed": ("on_art", "diagnosed"),
    "suppressed_among_treated": ("suppressed", "on_art"),
    "people_diagnosed": ("diagnosed", None),
    "people_suppressed": ("suppressed", None),
    "people_unsuppressed": ("unsuppressed", None),
}
# The people with HIV who have reached each step, and those who have not.
_PEOPLE = {
    "treated_share": ("on_art", "untreated"),
    "diagnosed_share": ("diagnosed", None),
    "suppressed_share": ("suppressed", "unsuppressed"),
}
# The regression whose data tell of each group.
_TOLD_BY = {
    **dict.fromkeys(("on_art", "untreated"), COVERAGE),
    **dict.fromkeys(("suppressed", "unsuppressed"), SUPPRESSION),
    "diagnosed": DIAGNOSIS,
}
# People by name, each as (draw, survey, band).
_Sums = dict[str, np.ndarray]


def derive(layout: PrevalenceLayout, draws: Draws) -> Iterator[Quantity]:
    return _report(layout, draws, layout.hierarchy.sites, layout.hierarchy.areas.wholes, layout.counts_people)


def derive_site(layout: PrevalenceLayout, draws: Draws, site: str) -> Iterator[Quantity]:
    return _report(layout, draws, [site], {}, counts_people=False)


def _report(
    layout: PrevalenceLayout, draws: Draws, sites: Iterable[str], wholes: Wholes, counts_people: bool
) -> Iterator[Quantity]:
    totals = Totals[None, _Sums](wholes)
    shared = {name: draws[name] for own in layout.regressions.values() for name in own.shared()}
    by_site = {parameter.name: draws[parameter.name] for parameter in layout.site_parameters}
    sums = (
        (site, _sums(layout, shared | {name: values[:, position] for name, values in by_site.items()}, site))
        for position, site in enumerate(sites)
    )
    for _, site, sex, found in totals.rows(sums):
        for indicator, (top, bottom) in _INDICATORS.items():
            # Outside a cascade, ART coverage has the one name art_coverage.
            is_wanted = indicator != "treated_share" or layout.cascade
            if is_wanted and top in found and (bottom in found if bottom else counts_people):
                values = found[top] / found[bottom] if bottom else found[top]
                yield from _informed(layout, indicator, values, site, sex)


def _sums(layout: PrevalenceLayout, values: dict[str, np.ndarray], site: str) -> dict[tuple[None, str], _Sums]:
    _, sexes, steps, surveys = layout.shape
    shares = {}
    for name, regression in layout.regressions.items():
        own = expit(regression.logit(values, np))
        own = own[:, np.searchsorted(regression.surveys[:-1], np.arange(surveys))]
        shares[name] = np.broadcast_to(own, (len(own), surveys, sexes, steps))
    cells = {"people": np.ones((1, surveys, sexes, steps)), "infected": shares[PREVALENCE]}
    for step, share in nested(shares).items():
        reached, others = _PEOPLE[step]
        cells[reached] = shares[PREVALENCE] * share
        if others:
            cells[others] = shares[PREVALENCE] * (1 - share)
    start, end = (np.clip(edges[:, None], *layout.bands.T) for edges in (layout.edges[:-1], layout.edges[1:]))
    found = {}
    for position, sex in enumerate(layout.sexes):
        people = np.array(
            [layout.frame.people(site, sex, (date, date)).amount_between(start, end) for date in layout.dates]
        )
        people += NOBODY * (end - start)
        found[None, sex] = {
            name: (own[:, :, position].swapaxes(0, 1) @ people).swapaxes(0, 1) for name, own in cells.items()
        }
    return found


def _informed(layout: PrevalenceLayout, indicator: str, values: np.ndarray, site: str, sex: str) -> Iterator[Quantity]:
    """Reports only the surveys, sexes and ages for which each of its regressions has data."""
    top, bottom = _INDICATORS[indicator]
    start, end = layout.bands.T
    within, surveys = np.ones(len(start), bool), np.arange(len(layout.dates))
    for name in [_TOLD_BY[people] for people in (top, bottom) if people in _TOLD_BY] or [PREVALENCE]:
        regression = layout.informed[name]
        if not regression.by_sex and sex != layout.rows[name].sex.iloc[0]:
            return
        within &= (start >= regression.reach[0] - 0.5) & (end <= regression.reach[1] + 0.5)
        if not regression.has_ages:
            within &= (start <= regression.reach[0] + 0.5) & (end >= regression.reach[1] - 0.5)
        surveys = np.intersect1d(surveys, regression.surveys)
    if within.any() and len(surveys):
        years = np.repeat(np.column_stack([layout.dates[surveys]] * 2), within.sum(), axis=0)
        ages = np.tile(layout.labels[within], (len(surveys), 1))
        draws, unit = values[:, surveys][..., within], PROPORTION if bottom else "people"
        yield Quantity.of(indicator, draws, unit, METHOD, site=site, sex=sex, years=years, ages=ages)
