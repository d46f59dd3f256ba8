"""Simulated data, their truth, and a spec that fits them."""

import json
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import tomli_w

_HEADER = "# The data named here are simulated. Point each path at your own file; the docs list every key.\n\n"


@dataclass(frozen=True)
class Example:
    """Simulated data for a model, with the truth behind them.

    Attributes
    ----------
    spec
        The analysis, which need not name the tables.
    tables
        The data that it fits, by name.
    truth
        A `truth` column, with some keys of the estimates.
    other_tables
        Written beside the others, but not fitted by the spec.
    boundaries
        A GeoJSON FeatureCollection, or None.
    """

    spec: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    truth: pd.DataFrame
    other_tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    boundaries: dict[str, Any] | None = None

    def files(self) -> dict[str, str]:
        """The text of each file, by name.

        Examples
        --------
        >>> print(hm.Recency.example().files()["spec.toml"])
        """
        tables = self.tables | self.other_tables | {"truth": self.truth}
        files = {f"simulated_{name}.csv": table for name, table in tables.items()}
        data = {
            name: {"path": f"simulated_{name}.csv"} | self.spec.get("data", {}).get(name, {}) for name in self.tables
        }
        shapes = {"simulated_boundaries.geojson": json.dumps(self.boundaries)} if self.boundaries else {}
        data |= {"boundaries": {"path": next(iter(shapes))}} if shapes else {}
        options = {"title": f"Simulated example: {self.spec['model']}"} | self.spec.get("options", {})
        spec = _HEADER + tomli_w.dumps(self.spec | {"data": data, "options": options})
        return {"spec.toml": spec, **shapes} | {
            name: table.to_csv(index=False, lineterminator="\n") for name, table in files.items()
        }
