"""docs/papers.md may name only code and tests that exist."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/papers.md").read_text(encoding="utf-8")
NAMES = sorted(set(re.findall(r"`([^`]+)`", PAGE)))


def definitions(body, prefix):
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield f"{prefix}.{node.name}"
        if isinstance(node, ast.ClassDef):
            yield from definitions(node.body, f"{prefix}.{node.name}")


@pytest.fixture(scope="module")
def defined():
    """The dotted name of every function, class and method. Files are parsed, so nothing slow is imported."""
    return [
        name
        for path in [*ROOT.glob("hivmodels/**/*.py"), *ROOT.glob("tests/**/test_*.py")]
        for name in definitions(
            ast.parse(path.read_text(encoding="utf-8")).body, ".".join(path.relative_to(ROOT).with_suffix("").parts)
        )
    ]


def names_one_thing(name, defined):
    if "/" in name:
        return (ROOT / name).exists()
    folder = "tests." if name.startswith("test_") else "hivmodels."
    return sum(full.startswith(folder) and full.endswith(f".{name}") for full in defined) == 1


def test_each_name_on_the_page_is_one_function_test_or_file(defined):
    assert len(NAMES) > 100
    assert [name for name in NAMES if not names_one_thing(name, defined)] == []


def test_a_missing_or_ambiguous_name_is_caught(defined):
    for name in ("estimators.no_such_function", "test_no_such_test", "validation/no_such_file.py", "example"):
        assert not names_one_thing(name, defined)


def test_each_row_names_its_code_and_test_or_says_that_there_is_none():
    tables = re.findall(r"^\| .* \| Code \| Test \|\n\|[-|]+\n((?:\|.*\n)+)", PAGE, re.MULTILINE)
    assert len(tables) >= 6
    for row in "".join(tables).splitlines():
        *_, code, test = row.strip("| ").split(" | ")
        assert re.match(r"`\w|None", code), row
        assert re.match(r"`test_|None", test), row
