"""A country of districts, and a survey of it. Its pattern falls off with distance, and knows nothing of neighbours."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from scipy.special import expit, logit

# In widths of a typical district, the distance over which the correlation falls to 1/e.
_RANGE = 3.0
_AGES = np.arange(15, 50, 5)
_DISTRICTS_PER_REGION = 10


@dataclass(frozen=True)
class Districts:
    # A GeoJSON FeatureCollection, whose features have the properties `site` and `region`.
    boundaries: dict[str, Any]
    sites: pd.DataFrame
    survey: pd.DataFrame
    coverage: pd.DataFrame
    population: pd.DataFrame
    # Prevalence and ART coverage at 15-49 in both sexes, in each district, each region and the nation.
    truth: pd.DataFrame


def draw_districts(
    rng: np.random.Generator,
    count: int = 30,
    *,
    prevalence: float = 0.1,
    site_sd: float = 0.5,
    spatial_share: float = 0.8,
    tested: int = 400,
    without_data: float = 0.0,
    year: int = 2020,
) -> Districts:
    """`tested` is a typical district's sample, and `without_data` the share of districts that the survey misses."""
    centres, shapes = _map(rng, count)
    names = [f"District {number:0{len(str(count))}}" for number in range(1, count + 1)]
    regions = np.arange(count) * max(count // _DISTRICTS_PER_REGION, 2) // count
    sites = pd.DataFrame({"site": names, "region": [f"Region {region + 1}" for region in regions]})
    smooth = np.linalg.cholesky(np.exp(-cdist(centres, centres) / _RANGE)) @ rng.standard_normal((count, 2))
    effects = site_sd * (np.sqrt(spatial_share) * smooth + np.sqrt(1 - spatial_share) * rng.standard_normal((count, 2)))
    cells = pd.MultiIndex.from_product([range(count), ["female", "male"], _AGES], names=["position", "sex", "age_min"])
    cells = cells.to_frame(index=False)
    place, is_male, age = cells.position.to_numpy(), (cells.sex == "male").to_numpy(), cells.age_min.to_numpy() + 2.5
    by_age = 0.6 - 0.3 * is_male - ((age - 37 - 5 * is_male) / 15) ** 2
    by_sex = rng.normal(0, 0.1, (count, 2))[place, 1 * is_male]
    infected = expit(logit(prevalence) + by_age + effects[place, 0] + by_sex)
    treated = expit(1.2 - 0.5 * is_male + (age - 32) / 20 + 0.6 * effects[place, 1])
    structure = np.exp(-0.035 * (age - 15)) / np.exp(-0.035 * (_AGES - 12.5)).sum() / 2
    people = (rng.lognormal(12, 0.5, count)[place] * structure).round()
    keys = cells.assign(site=sites.site.to_numpy()[place], year=year, age_max=cells.age_min + 4)
    keys = keys[["site", "year", "sex", "age_min", "age_max"]]
    sample = np.maximum(rng.poisson(tested * rng.lognormal(0, 0.3, count)[place] * structure), 1)
    positive = rng.binomial(sample, infected)
    is_surveyed = ~np.isin(place, rng.permutation(count)[: round(without_data * count)])
    features = [
        {"type": "Feature", "properties": properties, "geometry": shapely.geometry.mapping(shape)}
        for properties, shape in zip(sites.to_dict("records"), shapes, strict=True)
    ]
    sums = pd.DataFrame({"people": people, "infected": people * infected, "on_art": people * infected * treated})
    return Districts(
        {"type": "FeatureCollection", "features": features},
        sites,
        keys.assign(tested=sample, positive=positive)[is_surveyed],
        keys.assign(positive=positive, on_art=rng.binomial(positive, treated))[is_surveyed & (positive > 0)],
        keys.assign(population=people),
        _truth(sums, [keys.site, sites.region.to_numpy()[place], np.full(len(sums), "all")]),
    )


def _map(rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each district is the land nearest to its centre, in a country shaped like an egg. They run south to north."""
    radius, turn = np.sqrt((np.arange(count) + 0.5) / np.pi), np.arange(count) * np.pi * (3 - np.sqrt(5))
    stretch = np.array([0.85, 1 / 0.85])
    spiral = np.column_stack([radius * np.cos(turn), radius * np.sin(turn)])
    centres = (spiral + rng.normal(0, 0.15, (count, 2))) * stretch
    centres = centres[centres[:, 1].argsort()]
    border = shapely.MultiPoint(centres).convex_hull.buffer(0.5, quad_segs=3)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.MultiPoint(centres), extend_to=border))
    cells = cells[shapely.STRtree(cells).nearest(shapely.points(centres))]
    # A third of a degree across, on the equator.
    return centres, shapely.transform(shapely.intersection(cells, border), lambda points: (points / 3).round(4))


def _truth(sums: pd.DataFrame, groupings: list[ArrayLike]) -> pd.DataFrame:
    totals = pd.concat(sums.groupby(np.asarray(labels)).sum() for labels in groupings).rename_axis("site")
    shares = pd.DataFrame(
        {"prevalence": totals.infected / totals.people, "art_coverage": totals.on_art / totals.infected}
    )
    table = shares.reset_index().melt("site", var_name="indicator", value_name="truth")
    return table.assign(sex="both", age_start=15.0, age_end=50.0)
