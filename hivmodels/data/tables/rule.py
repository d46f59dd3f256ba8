"""Recency rules: thresholds on biomarkers, joined by and, or and not. A rule is parsed, never run as Python."""

import ast
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal, TypeAlias

from pydantic import Field, field_validator, model_validator

from hivmodels.data.cells import values
from hivmodels.errors import InputError, unknown
from hivmodels.settings import Settings

_SIGNS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_MIRRORED = str.maketrans("<>", "><")
TYPESET = str.maketrans({"≤": "<=", "≥": ">="})
_MISSING = {
    "deduce": "a blank marker leaves the result blank unless the other markers decide it",
    "leave_out": "any blank marker leaves the result blank",
    "not_recent": "a result that blank markers leave open counts as not recent, unless every marker is blank",
}


@dataclass(frozen=True)
class MarkerTest:
    """A marker against a threshold; with no sign, a yes/no marker."""

    marker: str
    sign: str = ""
    threshold: float = 0.0

    def __str__(self) -> str:
        return f"{self.marker} {self.sign} {values.label(self.threshold)}" if self.sign else self.marker


@dataclass(frozen=True)
class _Join:
    word: Literal["and", "or", "not"]
    parts: tuple["Node", ...]

    def __str__(self) -> str:
        texts = [f"({part})" if isinstance(part, _Join) and part.word != "not" else str(part) for part in self.parts]
        return f"not {texts[0]}" if self.word == "not" else f" {self.word} ".join(texts)


Node: TypeAlias = MarkerTest | _Join


class Rule(Settings):
    """A recent infection testing algorithm (RITA), which says who counts as recent.

    Examples
    --------
    >>> rule = hm.Rule("naat or (lag <= 1.5 and viral_load > 1000 and not arv)")
    """

    recent_if: str = Field(max_length=500)
    """Comparisons of biomarker columns, joined by `and`, `or` and `not`. A marker with no threshold is a yes/no column.
    """
    missing: Literal["deduce", "leave_out", "not_recent"] = "deduce"
    """What a [blank marker](recency-rules.md) does. With `"deduce"`, the row has a result if its other markers decide
    it. With `"leave_out"`, it has none. With `"not_recent"`, it is not recent unless the others make it so.
    """

    def __init__(self, recent_if: str | None = None, **settings: Any) -> None:
        super().__init__(**settings | ({} if recent_if is None else {"recent_if": recent_if}))

    @model_validator(mode="before")
    @classmethod
    def _text_alone(cls, rule: Any) -> Any:
        return {"recent_if": rule} if isinstance(rule, str) else rule

    @field_validator("recent_if")
    @classmethod
    def _canonical(cls, text: str) -> str:
        return str(parse(text))

    @property
    def markers(self) -> tuple[str, ...]:
        """The columns that the rule reads."""
        return tuple(dict.fromkeys(test.marker for test in marker_tests(parse(self.recent_if))))

    def with_thresholds(self, thresholds: Mapping[str, float]) -> "Rule":
        """The same rule with other thresholds for some markers."""
        tree = parse(self.recent_if)
        measured = [test.marker for test in marker_tests(tree) if test.sign]
        for marker, value in thresholds.items():
            if marker not in measured:
                raise InputError(f"thresholds: {unknown('marker', marker, set(measured))}")
            if measured.count(marker) > 1:
                raise InputError(f"thresholds: the rule has several for {marker}. Write each rule out instead.")
            if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
                raise InputError(f"thresholds: {marker} needs a number of zero or more; got {value!r}.")
        return self.replace(recent_if=str(_moved(tree, thresholds)))

    def describe(self) -> str:
        return f"recent means {self.recent_if}; {_MISSING[self.missing]}"


def parse(text: str) -> Node:
    plain = re.sub(r"(?i)\b(and|or|not)\b", lambda word: word[0].lower(), " ".join(text.translate(TYPESET).split()))
    # Python would drop whatever follows a # as a comment.
    if stray := re.search(r"[^\w .<>=()+-]", plain):
        raise _refusal(text, f"it holds {stray[0]!r}")
    try:
        with warnings.catch_warnings(action="error"):
            return _convert(ast.parse(plain, mode="eval").body, text)
    except (SyntaxError, RecursionError, MemoryError):
        raise _refusal(text, "it cannot be parsed") from None


def _convert(node: ast.expr, text: str) -> Node:
    match node:
        case ast.Name(marker):
            return MarkerTest(marker)
        case ast.UnaryOp(ast.Not(), operand):
            return _Join("not", (_convert(operand, text),))
        case ast.BoolOp(word, parts):
            return _Join("and" if isinstance(word, ast.And) else "or", tuple(_convert(part, text) for part in parts))
        case ast.Compare(first, signs, others):
            steps = zip([first, *others], signs, others, strict=False)
            tests = tuple(_comparison(*step, text) for step in steps)
            return tests[0] if len(tests) == 1 else _Join("and", tests)
    raise _refusal(text, f"`{ast.unparse(node)}` is not a marker or a comparison")


def _comparison(left: ast.expr, comparison: ast.cmpop, right: ast.expr, text: str) -> MarkerTest:
    sign = _SIGNS.get(type(comparison), "")
    for marker, facing, threshold in ((left, sign, right), (right, sign.translate(_MIRRORED), left)):
        if sign and isinstance(marker, ast.Name) and isinstance(threshold, ast.Constant):
            value = threshold.value
            if isinstance(value, int | float) and not isinstance(value, bool) and value < 1e300:
                return MarkerTest(marker.id, facing, float(value))
    raise _refusal(text, "each comparison needs one marker, one of < <= > >=, and a number of zero or more")


def _refusal(text: str, reason: str) -> InputError:
    return InputError(
        f'rule {text!r:.120} is refused: {reason}. Write it like "lag <= 1.5 and viral_load > 1000 and not arv", '
        "with brackets where needed; `columns` gives a plain name to any column."
    )


def marker_tests(node: Node) -> Iterator[MarkerTest]:
    if isinstance(node, MarkerTest):
        yield node
    else:
        for part in node.parts:
            yield from marker_tests(part)


def _moved(node: Node, thresholds: Mapping[str, float]) -> Node:
    if isinstance(node, MarkerTest):
        return replace(node, threshold=float(thresholds.get(node.marker, node.threshold)))
    return replace(node, parts=tuple(_moved(part, thresholds) for part in node.parts))
