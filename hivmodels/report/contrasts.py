"""A table of contrasts as people read it."""

import pandas as pd

from hivmodels.inference.estimates import key_columns
from hivmodels.report.tables import decimals_for, describe_group, display_unit, words


def contrast_text(table: pd.DataFrame, interval: float) -> str:
    """A line for each pair of estimates."""
    ratios, differences = (rows.reset_index() for _, rows in table.groupby("contrast", sort=False))
    first = ratios[[*key_columns(ratios), "is_projection"]]
    second = first.assign(**{key.removesuffix("_b"): ratios[key] for key in ratios if key.endswith("_b")})
    lines = {
        "a": first.apply(_label, axis=1),
        "b": second.apply(_label, axis=1),
        "a / b": ratios.apply(_with_interval, axis=1),
        "a - b": differences.apply(_with_interval, axis=1),
        "P(a > b)": ratios.probability_greater.map("{:.3f}".format),
    }
    unit = display_unit(differences.unit[0])[1].replace("%", "percentage points")
    caption = f"{words(first.indicator[0])}: median and {100 * interval:g}% credible interval; a - b is in {unit}"
    return f"{caption.replace('in per ', 'per ')}\n{pd.DataFrame(lines).to_string(index=False)}"


def _label(row: pd.Series) -> str:
    parts = [row.get("term"), describe_group(row), words(row.method, capital=False)]
    return ", ".join(part for part in parts if isinstance(part, str) and part)


def _with_interval(row: pd.Series) -> str:
    median, lower, upper = display_unit(row.unit)[0] * row[["median", "lower", "upper"]]
    decimals = decimals_for(max(abs(lower), abs(median), min(abs(upper), 10)))
    return f"{median:,.{decimals}f} ({lower:,.{decimals}f} to {upper:,.{decimals}f})"
