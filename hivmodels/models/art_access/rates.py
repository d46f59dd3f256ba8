"""Rates of progression and death without ART: the user's tables and the named sets, in one form."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivmodels.data.cells import values
from hivmodels.data.keys import BOTH_SEXES
from hivmodels.data.log import DataLog
from hivmodels.data.population.lookup import rows_of_sex
from hivmodels.data.tables.key_columns import read_keys
from hivmodels.data.tables.reader import read_parts
from hivmodels.data.tables.sheet import Sheet
from hivmodels.data.tables.table import TableLike
from hivmodels.errors import Fault, Faults, InputError

INFECTION, AIDS, DEATH = "infection", "aids", "death"
DEFAULT_SET = "thembisa"

_TRANSITIONS = ["from_state", "to_state", "rate"]
_STAGES = ["cd4_lower", "cd4_upper", "share", "progression", "mortality"]
_FOUR_STAGES = ("500+", "350-499", "200-349", "<200")
_RANGE = re.compile(r"(.*?)\s*(?:(\d+)\s*[-\u2013]\s*(\d+)|<=?\s*(\d+)|>=?\s*(\d+)|(\d+)\s*\+)")


def _chain(states: Iterable[str], rates: Iterable[float], shares: Iterable[float]) -> list[tuple[str, str, float]]:
    """Each state leads to the next, and the last to death."""
    states = list(states)
    return [
        *((INFECTION, state, share) for state, share in zip(states, shares, strict=False)),
        *zip(states, [*states[1:], DEATH], rates, strict=True),
    ]


RATE_SETS = {
    "thembisa": (
        "the base rates of the Thembisa model for South Africa (github.com/leighjohnson/Thembisa at 1438aa3, "
        "AdultAssumps2.txt), without its adjustments for age, sex and year",
        [
            *_chain(["acute 500+", *_FOUR_STAGES], [1 / 0.25, 0.2714, 0.4342, 0.2895, 0.2352], [1]),
            ("200-349", DEATH, 0.13 * 0.2352),
        ],
    ),
    "ecdc": (
        "the fixed parameters of the R package hivModelling (Rosinska, van Sighem, Pantazis, Quinten et al.)",
        [
            (INFECTION, "acute 500+", 1),
            *_chain([*_FOUR_STAGES, AIDS], [1 / 6.37, 1 / 2.86, 1 / 3.54, 1 / 2.3, 0.529101], []),
            *(
                ("acute 500+", state, share * 12 / 2.9)
                for state, share in zip(_FOUR_STAGES, [0.58, 0.23, 0.16, 0.03], strict=True)
            ),
        ],
    ),
    "athena": (
        "the Dutch ATHENA cohort (Cori et al. 2015, AIDS 29: 2435-2446)",
        _chain(_FOUR_STAGES, [1 / 3.32, 1 / 2.70, 1 / 5.50, 1 / 5.06], [0.76, 0.19, 0.05]),
    ),
}


def cd4_range(state: str) -> tuple[float, float]:
    """Half-open. AIDS lies below every threshold."""
    if state == AIDS:
        return -math.inf, 0
    found = _RANGE.fullmatch(state)
    if not found:
        raise ValueError('is not a CD4 state such as "500+", "350-499" or "<200", nor infection, aids or death')
    if found[4]:
        return 0, float(found[4])
    if not found[2]:
        return float(found[5] or found[6]), math.inf
    lower, upper = float(found[2]), _edge(float(found[3]))
    if lower >= upper:
        raise ValueError("must give the lower count first")
    return lower, upper


def _edge(upper: float) -> float:
    """Both 350-499 and 350-500 end at 500."""
    return upper + (upper % 10 == 9)


def _label(lower: float, upper: float) -> str:
    if math.isinf(upper):
        return f"{lower:g}+"
    return f"{lower:g}-{upper - (upper % 10 == 0):g}" if lower else f"<{upper:g}"


def state_name(cell: object) -> str:
    """One spelling for each state. Words before the counts tell apart states of the same range."""
    text = values.label(cell).lower()
    if text in (INFECTION, AIDS, DEATH):
        return text
    counts, words = _label(*cd4_range(text)), _RANGE.sub(r"\1", text, count=1)
    return f"{words} {counts}".strip()


def named_rates(name: str) -> pd.DataFrame:
    source, rows = RATE_SETS[name]
    return pd.DataFrame(rows, columns=_TRANSITIONS).assign(sex=BOTH_SEXES, source=source)


def read_rates(source: TableLike, log: DataLog) -> pd.DataFrame:
    rows = read_parts(source, "rates", [*_TRANSITIONS, *_STAGES], log, lambda sheet: _read_sheet(sheet, log))
    faults = Faults()
    for row in rows[rows.duplicated(["sex", "from_state", "to_state"])].itertuples():
        faults.add(f"gives the rate from {row.from_state} to {row.to_state} twice. Keep one.", "rates")
    for _, own in rows.groupby("sex"):
        total = own.rate[own.from_state == INFECTION].sum()
        if not (abs(total - 1) < 0.02 or abs(total - 100) < 2):
            message = f"the shares of new infections sum to {total:g}, not 1 or 100. Say in which states they begin."
            faults.add(message, "rates")
        for state in sorted({*rows.from_state, *rows.to_state} - {DEATH, *own.from_state[own.rate > 0]}):
            faults.add(f"nobody ever leaves the state {state!r}. Give it a rate of progression or death.", "rates")
        if not own.rate[own.to_state == DEATH].any():
            faults.add('nobody dies. Add rows with to_state "death".', "rates")
    faults.raise_any()
    return rows.assign(source="the rates table").sort_values(["sex", *_TRANSITIONS], ignore_index=True)


def _read_sheet(sheet: Sheet, log: DataLog) -> pd.DataFrame:
    by_stage = sheet.has("cd4_lower") or sheet.has("progression")
    sheet.require(*_STAGES if by_stage else _TRANSITIONS)
    sheet.faults.raise_any()
    keys = read_keys(sheet, log)
    for key in ("site", "year", "age_start"):
        if keys[key].nunique() > 1:
            message = f"has rates for more than one {key.removesuffix('_start')}. Choose one with `where`."
            sheet.faults.add(message, sheet.source)
    parsers: dict[str, values.Parser] = dict.fromkeys(_STAGES, values.non_negative)
    if not by_stage:
        parsers = {"from_state": state_name, "to_state": state_name, "rate": values.non_negative}
    rows = keys[["sex"]].assign(**{column: sheet.parse(column, parser) for column, parser in parsers.items()})
    sheet.faults.raise_any()
    for column in parsers.keys() - {"cd4_upper", "progression"}:
        sheet.refuse(rows[column].isna(), column, "needs a value.")
    sheet.faults.raise_any()
    if by_stage:
        return pd.concat(_from_stages(own, sheet).assign(sex=sex) for sex, own in rows.groupby("sex"))
    sheet.refuse(rows.from_state == rows.to_state, "to_state", "is the same as from_state. Leave the row out.")
    sheet.refuse(rows.from_state == DEATH, "from_state", "cannot be death.")
    skips_states = (rows.from_state == INFECTION) & (rows.to_state == DEATH)
    sheet.refuse((rows.to_state == INFECTION) | skips_states, "to_state", "must be a CD4 state or aids.")
    return rows


def _from_stages(stages: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    stages = stages.sort_values("cd4_lower", ascending=False)
    upper = stages.cd4_upper.map(_edge).fillna(math.inf)
    above = stages.cd4_lower.shift().fillna(upper)
    sheet.refuse((upper != above) | (upper <= stages.cd4_lower), "cd4_upper", "must be where the stage above begins.")
    lowest = stages.cd4_lower == stages.cd4_lower.min()
    sheet.refuse(~lowest & stages.progression.isna(), "progression", "needs a value.")
    sheet.refuse(lowest & (stages.progression > 0), "progression", "has no lower stage to lead to. Leave it blank.")
    states = [_label(*edges) for edges in zip(stages.cd4_lower, upper, strict=True)]
    rows = [
        *((INFECTION, state, share) for state, share in zip(states, stages.share, strict=True)),
        *zip(states, states[1:], stages.progression, strict=False),
        *((state, DEATH, rate) for state, rate in zip(states, stages.mortality, strict=True)),
    ]
    return pd.DataFrame(rows, columns=_TRANSITIONS)


@dataclass(frozen=True)
class NaturalHistory:
    """Yearly rates as arrays, whose first axis is the sexes (of length one if they share their rates).

    A state that a threshold falls inside is cut into parts. They have the same rates out, and whoever enters
    the state is shared among them by width, so the untreated course of infection does not change.
    """

    states: list[str]
    # (state, part): the share of each state that each part holds.
    parts: np.ndarray
    upper: np.ndarray
    moves: np.ndarray
    deaths: np.ndarray
    entry: np.ndarray

    @classmethod
    def of(cls, rates: pd.DataFrame, sexes: list[str], thresholds: np.ndarray, log: DataLog) -> "NaturalHistory":
        names = {*rates.from_state, *rates.to_state} - {INFECTION, DEATH}
        states = sorted(names, key=lambda state: (cd4_range(state), state), reverse=True)
        pieces = [(i, *piece) for i, state in enumerate(states) for piece in _cut(state, thresholds, log)]
        parent, share, upper = map(np.array, zip(*pieces, strict=True))
        parts = np.eye(len(states))[:, parent] * share
        tables = [_for_sex(rates, sex) for sex in ([BOTH_SEXES] if set(rates.sex) == {BOTH_SEXES} else sexes)]
        grids = [table.pivot(index="from_state", columns="to_state", values="rate") for table in tables]
        grid = np.nan_to_num([g.reindex(index=[*states, INFECTION], columns=[*states, DEATH]) for g in grids])
        if (grid == grid[0]).all():
            grid = grid[:1]
        entry = grid[:, -1, :-1] @ parts
        entry /= entry.sum(axis=1, keepdims=True)
        return cls(states, parts, upper, grid[:, parent, :-1] @ parts, grid[:, parent, -1], entry)


def _cut(state: str, thresholds: np.ndarray, log: DataLog) -> list[tuple[float, float]]:
    """The share and upper edge of each part of a state."""
    lower, upper = cd4_range(state)
    inside = np.unique(thresholds[(thresholds > lower) & (thresholds < upper)])
    if not len(inside):
        return [(1.0, upper)]
    text = f"the CD4 threshold {inside[0]:g} falls inside the state {state}"
    if math.isinf(upper):
        raise InputError(Fault(f"{text}, which has no upper limit. Change it, or supply finer rates.", "eligibility"))
    log.warn(f"In these rates {text}, whose people are taken to be spread evenly over its counts.")
    edges = np.array([lower, *inside, upper])
    return list(zip(np.diff(edges) / (upper - lower), edges[1:], strict=True))


def _for_sex(rates: pd.DataFrame, sex: str) -> pd.DataFrame:
    if len(own := rows_of_sex(rates, sex, by_date=False)):
        return own
    message = f'has no rows for sex {sex!r}. Choose one sex with `where`, and add constants = {{ sex = "both" }}.'
    raise InputError(Fault(message, "rates", None, "sex"))
