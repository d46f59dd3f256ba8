"""Simulated data, their truth, and a spec that fits them."""

import json
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import tomli_w

_HEADER = "# The data named here are simulated. Point each path at your own file; the docs list every key.\n\n"


@dataclass(frozen=True)
class Example:
    """`spec` need not name the `tables`. `truth` has a `truth` column and some keys of the estimates."""

    spec: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    truth: pd.DataFrame
    # Written beside the others, but not fitted by the spec.
    other_tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    # A GeoJSON FeatureCollection, which the spec names too.
    boundaries: dict[str, Any] | None = None

    def files(self) -> dict[str, str]:
        """The text of each file, by name."""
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
