"""patsy evaluates a formula as Python, so a formula is first checked to be plain arithmetic."""

import ast
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import patsy

from hivmodels.errors import InputError, unknown

_FUNCTIONS = ("I", "C", "log", "exp", "sqrt", "center", "standardize", "bs", "cr")
_SYNTAX = (
    *(ast.Expression, ast.Load, ast.Name, ast.Constant, ast.Call, ast.keyword, ast.List, ast.Tuple),
    *(ast.BinOp, ast.UnaryOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd),
)
_LARGEST_POWER = 10
_MOST_TERMS = 50


def formula_variables(formula: str, allowed: Iterable[str] | None = None) -> list[str]:
    """The variables that a formula names; raises InputError if it could do anything but arithmetic."""
    if len(formula) > 500 or not re.fullmatch(r"[\w +\-*/:().,=\[\]]+", formula, re.ASCII):
        raise _refusal(formula, "it holds characters that are not needed")
    try:
        nodes = list(ast.walk(ast.parse(formula.strip().replace(":", "*"), mode="eval")))
    except (SyntaxError, RecursionError, MemoryError):
        raise _refusal(formula, "it cannot be parsed") from None
    for node in nodes:
        if reason := _objection(node):
            raise _refusal(formula, reason)
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    names = sorted({node.id for node in nodes if isinstance(node, ast.Name) and id(node) not in called})
    for name in names:
        if allowed is not None and name not in allowed:
            raise InputError(f"formula {formula!r}: {unknown('variable', name, allowed)}")
    return names


class Design:
    """A formula's columns, less the intercept. Call it on rows to get their matrix of (row, column).

    Parameters
    ----------
    formula
        A patsy formula. It may hold only column names, numbers, arithmetic and a few functions: see docs/specs.md.
    rows
        They fix the knots of splines and the levels of categories.

    Attributes
    ----------
    names
        Those of the columns.

    Examples
    --------
    >>> design = Design("log(age)", pd.DataFrame({"age": [15, 30, 45]}))
    >>> matrix = design(pd.DataFrame({"age": [20, 25]}))
    """

    def __init__(self, formula: str, rows: pd.DataFrame) -> None:
        self._formula = formula
        self.variables = formula_variables(formula, list(rows.columns))
        functions = patsy.EvalEnvironment([{"log": np.log, "exp": np.exp, "sqrt": np.sqrt}])
        try:
            with np.errstate(all="ignore"):
                self._info = patsy.dmatrix(formula, rows, functions, NA_action="raise").design_info
        except patsy.PatsyError as error:
            raise InputError(f"formula {formula!r}: {error.message}") from None
        self._kept = [i for i, name in enumerate(self._info.column_names) if name != "Intercept"]
        self.names = [self._info.column_names[i] for i in self._kept]

    def __call__(self, rows: pd.DataFrame) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                (matrix,) = patsy.build_design_matrices([self._info], rows, NA_action="raise")
        except patsy.PatsyError as error:
            raise InputError(f"formula {self._formula!r}: {error.message}") from None
        if not np.isfinite(matrix).all():
            raise InputError(f"formula {self._formula!r} is not finite for every row; check for log(0).")
        return np.asarray(matrix)[:, self._kept]


def _objection(node: ast.AST) -> str | None:
    if not isinstance(node, _SYNTAX):
        return f"{type(node).__name__} is not allowed"
    if isinstance(node, ast.Call) and not (isinstance(node.func, ast.Name) and node.func.id in _FUNCTIONS):
        return f"it calls {ast.unparse(node.func)}"
    # NumPy would write its result into a second argument.
    if (
        isinstance(node, ast.Call)
        and getattr(node.func, "id", "") in ("log", "exp", "sqrt")
        and (len(node.args) != 1 or node.keywords)
    ):
        return f"{ast.unparse(node.func)} takes one argument"
    if isinstance(node, ast.Name) and node.id.startswith("_"):
        return f"it names {node.id}"
    if isinstance(node, ast.BinOp):
        if isinstance(node.left, ast.List | ast.Tuple) or isinstance(node.right, ast.List | ast.Tuple):
            return "it does arithmetic on a list"
        names_a_variable = any(isinstance(part, ast.Name) for part in ast.walk(node.left))
        if isinstance(node.op, ast.Pow) and not (names_a_variable and _is_small(node.right, _LARGEST_POWER)):
            return f"a power must raise a variable to a number up to {_LARGEST_POWER}"
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("bs", "cr"):
        sizes = [
            *node.args[1:],
            *(word.value for word in node.keywords if word.arg in ("df", "degree", None)),
        ]
        if not all(_is_small(size, _MOST_TERMS) for size in sizes):
            return f"a spline's df and degree must be numbers up to {_MOST_TERMS}"
    return None


def _is_small(node: ast.AST, limit: float) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, int | float) and node.value <= limit


def _refusal(formula: str, reason: str) -> InputError:
    return InputError(
        f"formula {formula!r:.100} is refused: {reason}. "
        f"Use column names, numbers, + - * / : ** and the functions {', '.join(_FUNCTIONS)}."
    )
