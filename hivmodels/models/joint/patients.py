"""The patients who attend in each site, beside its residents on ART."""

from collections.abc import Iterable, Iterator

import numpy as np

from hivmodels.inference.estimates import Draws, Quantity
from hivmodels.models.joint.layout import JointLayout
from hivmodels.sources import ArtNumbers


def with_patients(quantities: Iterable[Quantity], layout: JointLayout, draws: Draws) -> Iterator[Quantity]:
    """Adds `people_attending`, where people may travel for ART, in the widest band and the years that sites share."""
    if "art_attraction" not in layout.priors:
        yield from quantities
        return
    sites, (start, end) = layout.grid.sites, max(layout.bands, key=lambda band: band[1] - band[0])
    years = set.intersection(*map(set, layout.grid.reported))
    residents: dict[str, dict[str, Quantity]] = {}
    for quantity in quantities:
        yield quantity
        keys, first = quantity.keys, quantity.keys.iloc[0]
        if first.indicator == "people_on_art" and first.site in sites:
            kept = ((keys.age_start == start) & (keys.age_end == end) & keys.year_start.isin(years)).to_numpy()
            if kept.any():
                residents.setdefault(first.sex, {})[first.site] = Quantity(keys[kept], quantity.draws[:, kept])
    travel = next(source.travel for source in layout.sources if isinstance(source, ArtNumbers))
    for by_site in residents.values():
        treated = np.stack([by_site[site].draws for site in sites], axis=-1)
        patients = travel.attending(draws["art_travel_odds"], draws["art_attraction"], treated)
        for position, site in enumerate(sites):
            keys = by_site[site].keys.assign(indicator="people_attending").reset_index(drop=True)
            yield Quantity(keys, patients[..., position])
