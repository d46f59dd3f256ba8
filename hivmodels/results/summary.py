"""What the command prints when a fit ends."""

import textwrap

import pandas as pd

from hivmodels.inference.estimates import key_columns
from hivmodels.report import finding, tables
from hivmodels.results.fit import Fit

_WIDTH = 100


def summary_text(fit: Fit, truth: pd.DataFrame | None = None) -> str:
    """The table of the main indicator and then the finding; or, for simulated data, the finding and its `truth`."""
    advice = fit.advice()
    row = finding.quoted_row(fit, advice)
    stop = "" if fit.diagnostics.passed else "DO NOT USE these estimates: the sampler failed its diagnostics.\n"
    if truth is None:
        sentence = f"{finding.sentence(fit, row, advice is not None)} {finding.by_sex(fit, row)}"
        return f"{stop}{tables.headline_text(fit)}\n\n{textwrap.fill(sentence, _WIDTH)}"
    rows = tables.in_bands(fit.estimates, row.indicator)
    rows = rows[rows.method == row.method].merge(truth, on=[key for key in key_columns(rows) if key in truth])
    known = tables.headline_rows(rows).iloc[0]
    factor, unit = tables.display_unit(row.unit)
    true_value = f"{factor * known.truth:,.{tables.decimals_for(factor * known.upper)}f}"
    held = rows.truth.between(rows.lower, rows.upper)
    return stop + textwrap.fill(
        f"{finding.sentence(fit, known, advice is not None)} The true value is {true_value}"
        f"{'%' * (unit == '%')}. The credible intervals hold the truth in {held.sum()} of the {len(held)} groups "
        "for which it is known.",
        _WIDTH,
    )
