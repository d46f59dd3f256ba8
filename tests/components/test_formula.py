import pandas as pd
import pytest

from hivmodels.components.formula import Design
from tests.helpers import refusal

ROWS = pd.DataFrame({"age": [1.0, 2, 3, 4], "kind": list("aabb")})


def test_columns():
    design = Design("I(age**2) + kind:age", ROWS)
    assert design(ROWS)[:, design.names.index("I(age ** 2)")].tolist() == [1, 4, 9, 16]


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os')",
        "age.real",
        "I(open(age))",
        "Q(age)",
        "exp(age, age)",
        "I([a for a in age])",
        "I(9**9**9)",
        "cr(age, df=10000000)",
        "I([1]*99999)",
    ],
)
def test_anything_but_arithmetic_is_refused(formula):
    assert "is refused" in refusal(Design, formula, ROWS)


def test_misspelt_variable():
    assert "Did you mean 'age'" in refusal(Design, "log(aeg)", ROWS)
