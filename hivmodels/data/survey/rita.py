"""Applies a recent infection testing algorithm (RITA) to each person's biomarkers."""

import math
import operator
import re
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.data.cells import spelling, values
from hivmodels.data.tables.rule import TYPESET, MarkerTest, Node, Rule, marker_tests, parse
from hivmodels.data.tables.sheet import Sheet
from hivmodels.errors import unknown

_COMPARE = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
# Halfway between no and yes, so that `and` is the minimum, `or` the maximum and `not` the complement.
_UNKNOWN = 0.5
# Laboratories name the limit of detection or quantification that they quote, as in "< LLOQ: 839".
_LIMIT = re.compile(r"([<>]=?)\s*(?:[LU]?LO[DQ]\b[\s:=]*)?(.*)", re.IGNORECASE)
_BELOW_DETECTION = re.compile(r"< ?l?lod")
_NO_RESULT = {"failed", "rejected", "result pending"}
# The names of markers that tell of a person's history, and what a rule that uses one does to the estimate.
PRIOR_TESTS, SCREENING = "prior tests", "screening"
_HISTORIES = {
    SCREENING: (
        re.compile(
            r"diagnos|aware|known_?(?:pos|hiv|status)|self_?report|treat|(?<![a-z])(?:on)?(?:arvs?|art)(?![a-z])"
        ),
        "Calling diagnosed or treated people not recent removes true recent infections too, so incidence comes out too "
        "low unless the MDRI allows for that. Use such an MDRI, or the option `screening`.",
    ),
    PRIOR_TESTS: (
        re.compile(r"prior|prev(?:ious)?_|previous|earlier|last_?(?:hiv_?)?(?:test|neg)|tested_?(?:neg|pos)"),
        "Earlier test results change how long people count as recent, so with the laboratory's MDRI incidence is "
        "biased, and too high if they make people recent. Leave them out of the rule, and give the columns "
        "prior_test_days and prior_test_result.",
    ),
}


def classify(rule: Rule, sheet: Sheet, allows_for: Collection[str] | None = None) -> pd.Series:
    """1 for recent, 0 for not and NaN for no result, for each of the sheet's rows.

    A marker that the sheet lacks raises InputError. Bad cells are added to the sheet's faults. For a survey,
    `allows_for` names the kinds of history that the analysis corrects the MDRI for; any other in the rule is warned of.
    """
    if absent := [marker for marker in rule.markers if not sheet.has(marker)]:
        for marker in absent:
            message = unknown("marker", marker, [*sheet.headers, *sheet.table.columns])
            sheet.faults.add(f'rule: {message} Or add columns = {{ {marker} = "its name" }}.', sheet.source)
        sheet.faults.raise_any()
    tree = parse(rule.recent_if)
    verdicts = {
        test: sheet.parse(test.marker, partial(_judge, test) if test.sign else values.yes_no).to_numpy(float)
        for test in dict.fromkeys(marker_tests(tree))
    }
    result, blank = _evaluate(tree, verdicts), np.isnan(list(verdicts.values()))
    no_result = {"deduce": result == _UNKNOWN, "leave_out": blank.any(axis=0), "not_recent": blank.all(axis=0)}
    if allows_for is not None:
        _warn_of_histories(tree, verdicts, sheet, allows_for)
    return pd.Series(result == 1, sheet.rows, dtype=float).mask(no_result[rule.missing])


def _warn_of_histories(
    tree: Node, verdicts: Mapping[MarkerTest, np.ndarray], sheet: Sheet, allows_for: Collection[str]
) -> None:
    def kind_of(marker: str) -> str | None:
        names = f"{marker} {sheet.table.columns.get(marker, '')}".lower()
        return next((kind for kind, (pattern, _) in _HISTORIES.items() if pattern.search(names)), None)

    for kind in (kind for kind in _HISTORIES if kind not in allows_for):
        tests = [test for test in verdicts if kind_of(test.marker) == kind]
        # These people's results would be open if their histories were not known.
        blanked = {**verdicts, **dict.fromkeys(tests, np.full(len(sheet.rows), np.nan))}
        decided = (_evaluate(tree, blanked) == _UNKNOWN) & (result := _evaluate(tree, verdicts) != _UNKNOWN)
        if decided.any():
            markers = " and ".join(dict.fromkeys(test.marker for test in tests))
            sheet.log.warn(
                f"{sheet.name}: the rule reclassifies people by {markers}, which decides {decided.sum():,} of its "
                f"{result.sum():,} results. {_HISTORIES[kind][1]}"
            )


def _judge(test: MarkerTest, cell: Any) -> float:
    if spelling.plain(cell) in _NO_RESULT:
        return math.nan
    least, most = _possible_values(cell)
    verdicts = {_COMPARE[test.sign](value, test.threshold) for value in (least, most)}
    if len(verdicts) > 1:
        raise ValueError(
            f"may lie on either side of the threshold in `{test}`; "
            "move the threshold beyond this limit, or say what the cell means with `recode`"
        )
    return float(verdicts.pop())


def _possible_values(cell: Any) -> tuple[float, float]:
    """The least and most that a result can be: "<40" is anything from zero to just under 40."""
    if spelling.plain(cell) in spelling.UNDETECTED or _BELOW_DETECTION.fullmatch(spelling.plain(cell)):
        return 0, 0
    found = _LIMIT.fullmatch(cell.strip().translate(TYPESET)) if isinstance(cell, str) else None
    sign, text = found.groups() if found else ("", cell)
    try:
        value = values.number(text)
    except ValueError:
        raise ValueError('is not a number, or a limit such as "<40"; say what it means with `recode`') from None
    if value < 0:
        raise ValueError('is negative; if it is a code for no result, `recode` it to ""')
    return {
        "": (value, value),
        "<": (0, math.nextafter(value, 0)),
        "<=": (0, value),
        ">": (math.nextafter(value, math.inf), math.inf),
        ">=": (value, math.inf),
    }[sign]


def _evaluate(node: Node, verdicts: Mapping[MarkerTest, np.ndarray]) -> np.ndarray:
    if isinstance(node, MarkerTest):
        return np.nan_to_num(verdicts[node], nan=_UNKNOWN)
    parts = [_evaluate(part, verdicts) for part in node.parts]
    if node.word == "not":
        return 1 - parts[0]
    return np.min(parts, axis=0) if node.word == "and" else np.max(parts, axis=0)
