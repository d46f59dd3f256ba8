"""Tables as CSV that is safe to open in a spreadsheet."""

from typing import Any

import pandas as pd


def as_csv(table: pd.DataFrame) -> str:
    """A leading apostrophe keeps a spreadsheet from running a user's label as a formula."""
    text = table.select_dtypes(exclude=["number", "bool", "datetime"])
    inert = {
        name: labels.replace({label: f"'{label}" for label in labels.unique() if _is_formula(label)})
        for name, labels in text.items()
    }
    return table.assign(**inert).to_csv(index=False, lineterminator="\n")


def _is_formula(label: Any) -> bool:
    return isinstance(label, str) and label.startswith(tuple("=+-@\t\r"))
