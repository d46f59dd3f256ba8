"""The look that all figures share. They are made without pyplot, so they need no display."""

import io
import math
import sys
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hivmodels.data.keys import ALL_SITES

# Okabe and Ito's palette, which stays distinct with colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
SEX_COLOURS = {"female": COLOURS[5], "male": COLOURS[0], "both": COLOURS[2]}
_LONGEST_LABEL = 40


class ShowableFigure(Figure):
    """Appears in a notebook, and has `show`, though pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=100)
        return picture.getvalue()

    def show(self, warn: bool = True) -> None:
        if "ipykernel" in sys.modules:
            from IPython.display import display

            display(self)
            return
        from matplotlib import pyplot

        window = pyplot.figure(figsize=self.get_size_inches()).canvas
        window.figure = self
        self.set_canvas(window)
        pyplot.show()


def literal(text: str) -> str:
    """Matplotlib would typeset what lies between two dollar signs."""
    return text.replace("$", r"\$")


def site_label(site: str) -> str:
    short = site if len(site) <= _LONGEST_LABEL else site[: _LONGEST_LABEL - 1] + "\N{HORIZONTAL ELLIPSIS}"
    return "All sites" if site == ALL_SITES else literal(short)


def panels(count: int, columns: int = 3, height: float = 2.7, **sharing: Any) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = ShowableFigure((max(3.2 * columns, 6.2), 0.9 + height * rows), layout="constrained")
    grid = np.ravel(figure.subplots(rows, columns, **sharing))
    for position, panel in enumerate(grid):
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="0.92", linewidth=0.6)
        panel.set_axisbelow(True)
        panel.set_visible(position < count)
        if position + columns >= count:
            panel.tick_params(labelbottom=True)
    return figure, list(grid[:count])


def finish(figure: Figure, title: str, x_label: str | None = None, y_label: str | None = None) -> Figure:
    """Titles the figure, labels its outer axes, and gives it one legend."""
    figure.suptitle(title, fontsize="medium")
    shown = [panel for panel in figure.axes if panel.get_visible() and panel.get_subplotspec()]
    if x_label:
        columns = shown[0].get_gridspec().ncols  # type: ignore[union-attr]
        for panel in shown[-columns:]:
            panel.set_xlabel(x_label)
    if y_label:
        figure.supylabel(y_label, fontsize="medium")
    return with_legend(figure)


def with_legend(figure: Figure) -> Figure:
    """Gathers the panels' legends into one, in place of any earlier one."""
    figure.legends.clear()
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if len(entries) > 1:
        fitting = int(figure.get_figwidth() / (0.8 + 0.08 * max(map(len, entries))))
        columns = min(len(entries), 4, max(fitting, 1))
        columns = math.ceil(len(entries) / math.ceil(len(entries) / columns))
        figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=columns, frameon=False)
    return figure
