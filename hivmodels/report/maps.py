"""An indicator by area: its estimate, its uncertainty, and the probability that it exceeds a threshold."""

import textwrap
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from hivmodels.data.keys import SITE_LEVEL
from hivmodels.errors import InputError, unknown
from hivmodels.inference.result import Result
from hivmodels.report.style import ShowableFigure, site_label
from hivmodels.report.tables import describe_shared, display_unit, with_unit, words

_HATCH = "///"
_TALLEST, _NAME_SIZE, _SVG_SIZE = 5.5, 7, 1000
# On a map of more areas than the first, only the highest are named.
_ALL_NAMED, _MOST_NAMED = 60, 15


class _Layer(NamedTuple):
    label: str
    values: pd.Series
    colours: str
    limits: tuple[float | None, float | None]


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


def outlines(result: Result) -> tuple[str, dict[str, str]]:
    """The view box of an SVG, and each site's path in it."""
    shapes = shapes_at(result, SITE_LEVEL)
    west, south, east, north = shapely.total_bounds(shapes.to_numpy())
    scale = np.array([1, -_aspect(south, north)])
    scale = scale * _SVG_SIZE / np.abs(scale * [east - west, north - south]).max()
    paths = {}
    for site, path in shapes.map(_path).items():
        points = np.rint((path.vertices - [west, north]) * scale).astype(int)
        steps = (
            f"{'M' if code == Path.MOVETO else ' '}{x},{y}" for (x, y), code in zip(points, path.codes, strict=True)
        )
        paths[site] = "".join(step for step, _ in groupby(steps))
    width, height = np.abs(scale * [east - west, north - south])
    return f"-2 -2 {width + 4:.0f} {height + 4:.0f}", paths


def _aspect(south: float, north: float) -> float:
    """Degrees of longitude shrink away from the equator. Other coordinates are taken to be projected."""
    return 1 / np.cos(np.radians((south + north) / 2)) if max(abs(south), abs(north)) < 89 else 1


def plot_map(result: Result, shapes: pd.Series, rows: pd.DataFrame, threshold: float, exceeds: pd.Series) -> Figure:
    """`rows` and the probabilities in `exceeds` are by area."""
    rows = rows[rows.site.isin(shapes.index)]
    factor, unit = display_unit(rows.unit.iloc[0])
    width = _Layer(
        f"Width of the {100 * result.interval:g}% credible interval\n({'percentage points' if unit == '%' else unit})",
        factor * (rows.upper - rows.lower),
        "Purples",
        (0, None),
    )
    layers = [_estimate(rows), width, _exceedance(rows, threshold, exceeds)]
    title = f"{words(rows.indicator.iloc[0])} by area{describe_shared(result, rows, ', ')}"
    return _figure(shapes, rows, layers, title, 3.2)


def plot_one(
    result: Result, shapes: pd.Series, rows: pd.DataFrame, exceeding: tuple[float, pd.Series] | None = None
) -> Figure:
    """One map: of the estimate, or of each area's probability of `exceeding` a threshold."""
    rows = rows[rows.site.isin(shapes.index)]
    subject = words(rows.indicator.iloc[0]) + " above the threshold" * bool(exceeding)
    title = textwrap.fill(subject + describe_shared(result, rows, ", "), 48)
    return _figure(shapes, rows, [_exceedance(rows, *exceeding) if exceeding else _estimate(rows)], title, 4.4)


def _estimate(rows: pd.DataFrame) -> _Layer:
    factor, unit = display_unit(rows.unit.iloc[0])
    return _Layer(f"Posterior median ({unit})", factor * rows["median"], "viridis_r", (None, None))


def _exceedance(rows: pd.DataFrame, threshold: float, exceeds: pd.Series) -> _Layer:
    label = f"Probability of exceeding\n{with_unit(threshold, rows.unit.iloc[0])}"
    return _Layer(label, exceeds[rows.index], "RdBu_r", (0, 1))


def _figure(shapes: pd.Series, rows: pd.DataFrame, layers: list[_Layer], title: str, width: float) -> Figure:
    """Each layer is `width` inches wide."""
    west, south, east, north = shapely.total_bounds(shapes.to_numpy())
    aspect = _aspect(south, north)
    inches = min((width - 0.2) / (east - west), _TALLEST / (aspect * (north - south)))
    height = max(inches * aspect * (north - south), 1.5)
    figure = ShowableFigure((width * len(layers), height + 1.6), layout="constrained")
    has_none = rows.index[~rows.has_data] if "has_data" in rows else rows.index[:0]
    paths = shapes.map(_path)
    for panel, layer in zip(figure.subplots(1, len(layers), squeeze=False)[0], layers, strict=True):
        _draw(panel, paths.drop(rows.index), facecolor="0.93", edgecolor="0.6")
        style = {"array": layer.values.to_numpy(), "cmap": layer.colours, "clim": layer.limits}
        painted = _draw(panel, paths[rows.index], edgecolor="0.35", **style)
        for colour, hatch in (("white", _HATCH), ("black", "\\" * len(_HATCH))) if len(has_none) else ():
            _draw(panel, paths[has_none], facecolor="none", edgecolor=colour, hatch=hatch, linewidth=0)
        _name(panel, shapes[layer.values.sort_values(ascending=False).index], inches * np.array([1, aspect]))
        panel.set(xlim=(west, east), ylim=(south, north), aspect=aspect)
        panel.set_axis_off()
        figure.colorbar(painted, ax=panel, location="bottom", shrink=0.85, label=layer.label)
    legend = [Patch(facecolor="white", edgecolor="black", hatch="xxx", label="No data: estimated from other areas")]
    legend = legend * bool(len(has_none)) + [Patch(color="0.93", label="No estimate")] * (len(rows) < len(shapes))
    if legend:
        figure.legend(handles=legend, loc="outside lower center", ncols=min(2, len(layers)), frameon=False)
    figure.suptitle(title, fontsize="medium")
    return figure


def _name(panel: Axes, shapes: pd.Series, inches: np.ndarray) -> None:
    """Names the areas in the order given, but for any whose name would cover an earlier one. `inches` is the scale."""
    taken: list[shapely.Geometry] = []
    backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.6}
    for site, shape in shapes.iloc[: _MOST_NAMED if len(shapes) > _ALL_NAMED else None].items():
        centre, label = shapely.get_coordinates(shape.representative_point())[0], site_label(site)
        half = _NAME_SIZE / 72 * np.array([0.29 * len(label), 0.62])
        box = shapely.box(*(centre * inches - half), *(centre * inches + half))
        if not any(map(box.intersects, taken)):
            taken.append(box)
            panel.annotate(label, centre, size=_NAME_SIZE, ha="center", va="center", bbox=backing, in_layout=False)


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
