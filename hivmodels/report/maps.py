"""An indicator by area: its estimate, its uncertainty, and the probability that it exceeds a threshold."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from hivmodels.data.keys import ALL_SITES, SITE_LEVEL
from hivmodels.errors import InputError, unknown
from hivmodels.inference.estimates import matching, no_match
from hivmodels.inference.result import Result
from hivmodels.report.style import ShowableFigure
from hivmodels.report.tables import describe_group, display_unit, headline_rows, in_bands, words

_GROUP = ["method", "sex", "age_start", "age_end"]
_HATCH = "///"


def shapes_at(result: Result, level: str) -> pd.Series:
    if "boundaries" not in result.inputs:
        raise InputError("A map needs shapes. Fit again with a map's file as `boundaries`.")
    saved = result.inputs["boundaries"]
    shapes = pd.Series(shapely.make_valid(shapely.from_wkt(saved["shape"].to_numpy(object))), saved.site.to_numpy())
    if level == SITE_LEVEL:
        return shapes
    members = result.inputs.get("levels", pd.DataFrame(columns=["level", "area", "site"]))
    if level not in set(members.level):
        raise InputError(unknown("level", level, {SITE_LEVEL, *members.level}))
    # Simplified borders no longer quite meet, so the gaps between them are closed.
    gap = 0.02 * np.sqrt(np.median(shapely.area(shapes.to_numpy())))
    sites = members[members.level == level].groupby("area").site
    return sites.agg(lambda own: shapely.union_all(shapely.buffer(shapes[own].to_numpy(), gap)).buffer(-gap))


def mapped_rows(result: Result, indicator: str, areas: pd.Index, **keys: Any) -> pd.DataFrame:
    """One row for each area, and for their total: the most general group that most of them have, at its latest."""
    if indicator not in set(result.estimates.indicator):
        raise InputError(unknown("indicator", indicator, set(result.estimates.indicator)))
    rows = in_bands(result.estimates, indicator)
    if (rows := rows[matching(rows, **keys)]).empty:
        raise no_match(result.estimates, indicator=indicator, **keys)
    rows = result.without_forecasts(rows[rows.site.isin([*areas, ALL_SITES])])
    if not rows.site.isin(areas).any():
        raise InputError(f"{words(indicator)} is not estimated by area, so it has no map.")
    reach = rows.groupby(_GROUP, dropna=False).site.transform("nunique")
    candidates = headline_rows(rows[reach == reach.max()])
    # A conventional estimate takes nothing from neighbours.
    chosen = candidates.sort_values("method", key=lambda methods: methods == "conventional", kind="stable").iloc[0]
    rows = rows[(rows[_GROUP].fillna(-1) == chosen[_GROUP].fillna(-1)).all(axis="columns")]
    return rows.sort_values("year_start").drop_duplicates("site", keep="last").set_index("site", drop=False)


def plot_map(result: Result, shapes: pd.Series, rows: pd.DataFrame, threshold: float, exceeds: pd.Series) -> Figure:
    """`rows` and the probabilities in `exceeds` are by area."""
    rows = rows[rows.site.isin(shapes.index)]
    factor, unit = display_unit(rows.unit.iloc[0])
    suffix, interval = unit if unit == "%" else f" {unit}", f"{100 * result.interval:g}%"
    layers = [
        (f"Posterior mean ({unit})", factor * rows["mean"], "viridis_r", (None, None)),
        (
            f"Width of the {interval} credible interval\n({'percentage points' if unit == '%' else unit})",
            factor * (rows.upper - rows.lower),
            "Purples",
            (0, None),
        ),
        (f"Probability of exceeding\n{factor * threshold:,.3g}{suffix}", exceeds[rows.index], "RdBu_r", (0, 1)),
    ]
    west, south, east, north = shapely.total_bounds(shapes.to_numpy())
    # Degrees of longitude shrink away from the equator. Other coordinates are taken to be projected.
    aspect = 1 / np.cos(np.radians((south + north) / 2)) if max(abs(south), abs(north)) < 89 else 1
    height = float(np.clip(3 * aspect * (north - south) / (east - west), 1.5, 5))
    figure = ShowableFigure((9.6, height + 1.6), layout="constrained")
    has_none = rows.index[~rows.has_data] if "has_data" in rows else rows.index[:0]
    paths = shapes.map(_path)
    for panel, (label, values, colours, limits) in zip(figure.subplots(1, 3), layers, strict=True):
        _draw(panel, paths.drop(rows.index), facecolor="0.93", edgecolor="0.6")
        painted = _draw(panel, paths[rows.index], array=values.to_numpy(), cmap=colours, clim=limits, edgecolor="0.35")
        for colour, hatch in (("white", _HATCH), ("black", "\\" * len(_HATCH))) if len(has_none) else ():
            _draw(panel, paths[has_none], facecolor="none", edgecolor=colour, hatch=hatch, linewidth=0)
        panel.set(xlim=(west, east), ylim=(south, north), aspect=aspect)
        panel.set_axis_off()
        figure.colorbar(painted, ax=panel, location="bottom", shrink=0.85, label=label)
    legend = [Patch(facecolor="white", edgecolor="black", hatch="xxx", label="No data: estimated from other areas")]
    legend = legend * bool(len(has_none)) + [Patch(color="0.93", label="No estimate")] * (len(rows) < len(shapes))
    if legend:
        figure.legend(handles=legend, loc="outside lower center", ncols=2, frameon=False)
    first, shared = rows.iloc[0], ["sex", "age"] + ["year"] * (rows.year_start.nunique() <= 1)
    methods = result.estimates.method[result.estimates.indicator == first.indicator].nunique()
    method = f" ({words(first.method, capital=False)} method)" * (methods > 1)
    figure.suptitle(f"{words(first.indicator)} by area{describe_group(first, shared, ', ')}{method}", fontsize="medium")
    return figure


def _draw(panel: Axes, paths: pd.Series, **style: Any) -> PatchCollection:
    style.setdefault("linewidth", 0.3)
    patches = PatchCollection([PathPatch(path) for path in paths], **style)
    panel.add_collection(patches)
    return patches


def _path(shape: shapely.Geometry) -> Path:
    """A hole is left unpainted only if it runs the other way round."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    polygons = [shapely.geometry.polygon.orient(part) for part in parts if isinstance(part, shapely.Polygon)]
    rings = [ring for polygon in polygons for ring in (polygon.exterior, *polygon.interiors)]
    return Path.make_compound_path(*(Path(np.asarray(ring.coords), closed=True) for ring in rings))
