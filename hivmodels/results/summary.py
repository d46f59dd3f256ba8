"""What the commands print: when a fit ends, and for an analysis of a saved one."""

import inspect
import textwrap
from collections.abc import Sequence
from typing import Any

import pandas as pd

from hivmodels.errors import InputError, unknown
from hivmodels.inference.estimates import key_columns
from hivmodels.report import finding, tables
from hivmodels.results.fit import Fit

_WIDTH = 100
_SENSITIVITY = "sensitivity_to_"


def summary_text(fit: Fit, truth: pd.DataFrame | None = None) -> str:
    """The table of the main indicator and then the finding; or, for simulated data, the finding and its `truth`."""
    advice = fit.advice()
    row = finding.quoted_row(fit, advice)
    stop = _stop(fit)
    if truth is None:
        parts = finding.sentence(fit, row, advice is not None), finding.by_sex(fit, row), finding.projection(fit, row)
        sentence = " ".join(filter(None, parts))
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


def _stop(fit: Fit) -> str:
    return "" if fit.diagnostics.passed else "DO NOT USE these estimates: the sampler failed its diagnostics.\n"


def change_text(fit: Fit, table: pd.DataFrame, fall: float) -> str:
    """Each sex's ratio, for the broadest place and the usual ages."""
    main = tables.headline_rows(table).iloc[0]
    rows = finding.indexed_by_sex(table[(table.site == main.site) & tables.same_ages(table, main)])
    heading = "Probability of a fall" + f" of more than {100 * fall:g}%" * bool(fall)
    shown = {
        "Ratio": rows.apply(tables.with_interval, axis=1),
        heading: rows.probability_fall.map(tables.chance_in_words),
    }
    subject = tables.words(main.indicator.removesuffix("_ratio_over_time"))
    years = f"in {main.year_end - 1:g}{' (projected)' * bool(main.is_projection)} over that in {main.year_start:g}"
    return (
        f"{_stop(fit)}{subject} {years}{tables.describe_group(main, ['age', 'site'], ', people ')}: median and "
        f"{100 * fit.interval:g}% credible interval\n{pd.DataFrame(shown).reset_index().to_string(index=False)}"
    )


def sensitivity_table(fit: Fit, name: str, values: Sequence[Any], **where: Any) -> pd.DataFrame:
    """Runs the method `sensitivity_to_NAME` of the fit or its model, with its own values if none is given."""
    names = [own.removeprefix(_SENSITIVITY) for own in (*dir(fit), *dir(fit.model)) if own.startswith(_SENSITIVITY)]
    if name not in names:
        raise InputError(f"{unknown('sensitivity analysis', name, names)} To vary another setting, use batch --grid.")
    analysis = getattr(fit, _SENSITIVITY + name, None) or getattr(fit.model, _SENSITIVITY + name)
    parameters = inspect.signature(analysis).parameters
    if values and all(own.kind is own.KEYWORD_ONLY for own in parameters.values()):
        raise InputError(f"The sensitivity to {name} takes no --value.")
    if "values" in parameters and (wrong := [own for own in values if type(own) not in (int, float)]):
        raise InputError(f"Each --value is one number, with a decimal point, as in --value 0.005; got {wrong[0]!r}.")
    return analysis(*[values] * bool(values), **{key: own for key, own in where.items() if key in parameters})


def sensitivity_text(fit: Fit, table: pd.DataFrame) -> str:
    """The estimate nearest to the headline under each value, which is in the table's first column."""
    if "median" not in table:
        return table.round(4).to_string(index=False)
    quoted, varied = finding.quoted_row(fit, fit.advice()), table.columns[0]
    indicator = quoted.indicator if quoted.indicator in set(table.indicator) else table.indicator.iloc[0]
    rows = fit.without_forecasts(tables.in_bands(table, indicator))
    rows = pd.concat(tables.headline_rows(own) for _, own in rows.groupby(varied, sort=False))
    columns = rows.term.fillna(rows.method) if "term" in rows else rows.method
    cells = pd.DataFrame(
        {varied: rows[varied], "": columns.map(tables.words), "text": rows.apply(tables.with_interval, axis=1)}
    )
    shown = cells.pivot_table("text", varied, "", aggfunc="first", sort=False).reset_index()
    group = tables.describe_group(rows.iloc[0])
    return f"{_stop(fit)}{tables.caption(fit, rows)}, {group}\n{shown.to_string(index=False)}"
