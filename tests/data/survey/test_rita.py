import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hivmodels as hm
from hivmodels.data.survey import rita
from hivmodels.data.tables.rule import Rule
from hivmodels.data.tables.sheet import Sheet
from hivmodels.settings import Settings
from tests.helpers import refusal

NAN = np.nan
MARKERS = ["lag", "avidity", "viral_load"]
LEVELS = [0, 1.5, 2, 75, 1000.0]

comparisons = st.builds(
    lambda marker, sign, level, mirrored: f"{level} {sign} {marker}" if mirrored else f"{marker}{sign}{level}",
    *map(st.sampled_from, (MARKERS, ["<", "<=", ">", ">="], LEVELS, [False, True])),
)
texts = st.recursive(
    comparisons | st.just("arv"),
    lambda parts: st.one_of(
        st.builds("{} {} {}".format, parts, st.sampled_from(["and", "or"]), parts),
        parts.map("({})".format),
        parts.map("not {}".format),
    ),
    max_leaves=6,
)
GRID = pd.DataFrame(itertools.product(LEVELS, LEVELS, LEVELS, [0, 1]), columns=[*MARKERS, "arv"])


def classify(rule, missing="deduce", **columns):
    rule = Rule(rule, missing=missing)
    sheet = Sheet(hm.Table(pd.DataFrame(columns)), "survey", rule.markers)
    result = rita.classify(rule, sheet)
    sheet.faults.raise_any()
    return result.to_numpy()


@given(texts)
def test_a_rule_means_what_python_would_make_of_it(text):
    expected = [bool(eval(text, {}, row)) for row in GRID.to_dict("records")]
    np.testing.assert_array_equal(classify(text, **GRID), expected)


@given(texts)
def test_a_rule_survives_a_spec(text):
    rule = Rule(text)
    assert Rule(**rule.model_dump(mode="json")) == rule
    assert Rule(text.replace("and", "AND").replace("<=", " ≤ ")) == rule


@given(texts, st.sampled_from(list(GRID)))
def test_a_deduced_result_holds_whatever_the_blank_was(text, marker):
    deduced = classify(text, **GRID.assign(**{marker: NAN}))
    known = ~np.isnan(deduced)
    np.testing.assert_array_equal(deduced[known], classify(text, **GRID)[known])


@given(st.text(max_size=30) | st.lists(st.sampled_from([*"()<>=.-+ 1e", "lag", " and ", " not "])).map("".join))
def test_any_text_is_a_rule_or_a_refusal(text):
    try:
        rule = Rule(text)
    except hm.InputError:
        return
    assert rule.markers
    assert Rule(rule.recent_if) == rule


@given(*[st.sampled_from(["<", "<=", ">", ">="])] * 2, *[st.integers(1, 4)] * 2)
def test_a_limit_is_read_only_if_every_value_beyond_it_agrees(cell_sign, rule_sign, limit, threshold):
    possible = [value for value in np.arange(0, 6, 0.5) if eval(f"{value} {cell_sign} {limit}")]
    verdicts = {eval(f"{value} {rule_sign} {threshold}") for value in possible}
    rule, cells = f"load {rule_sign} {threshold}", [f"{cell_sign} {limit}"]
    if len(verdicts) == 1:
        assert list(classify(rule, load=cells)) == list(verdicts)
    else:
        assert "either side of the threshold" in refusal(classify, rule, load=cells)


def test_viral_loads_as_laboratories_write_them():
    cells = ["<40", "< 75", "≤75", "75", "44e3", ">10000000", "", "NA", 76, "TND"]
    np.testing.assert_array_equal(classify("viral_load > 75", viral_load=cells), [0, 0, 0, 0, 1, 1, NAN, NAN, 1, 0])
    message = refusal(classify, "viral_load > 75", viral_load=["<40", "<400", "<LDL", "-99"])
    assert "row 1" not in message
    assert "row 2, column 'viral_load': '<400' may lie on either side" in message
    assert "row 3, column 'viral_load': '<LDL' is not a number" in message
    assert "row 4, column 'viral_load': '-99' is negative" in message


@pytest.mark.parametrize(
    ("missing", "expected"),
    [("deduce", [1, 0, NAN, NAN]), ("leave_out", [1, NAN, NAN, NAN]), ("not_recent", [1, 0, 0, NAN])],
)
def test_blank_markers(missing, expected):
    found = classify("lag <= 1.5 and viral_load > 75", missing, lag=[1, 3, 1, NAN], viral_load=[900, NAN, NAN, NAN])
    np.testing.assert_array_equal(found, expected)


def test_a_misspelt_marker_and_a_two_are_errors():
    assert "unknown marker 'lagg'. Did you mean 'lag'?" in refusal(classify, "lagg <= 1.5", lag=[1.0])
    assert "'2' is not 1/0" in refusal(classify, "not arv", arv=[0, 2])


@pytest.mark.parametrize(
    "text",
    [
        *("", "lag = 1", "lag == 1", "lag < avidity", "1 < 2", "lag < 1,000", "lag < 1 # and x", "f(lag) < 1"),
        *("lag < 1e999", "lag < True", "a.b < 1", "lag < 1 & vl > 2", "lag < 1 and", "(" * 240 + "x" + ")" * 240),
    ],
)
def test_what_is_not_a_rule_is_refused(text):
    assert "is refused" in refusal(Rule, text)


def test_a_range_and_new_thresholds():
    np.testing.assert_array_equal(classify("1 < lag <= 2", lag=[1, 1.5, 2, 3]), [0, 1, 1, 0])
    rule = Rule("naat or lag <= 1.5 and 75 < viral_load", missing="leave_out")
    assert rule.markers == ("naat", "lag", "viral_load")
    assert rule.with_thresholds({"lag": 2}) == Rule("naat or (lag <= 2 and viral_load > 75)", missing="leave_out")
    assert "unknown marker 'naat'" in refusal(rule.with_thresholds, {"naat": 2})
    assert "several" in refusal(Rule("1 < lag <= 2").with_thresholds, {"lag": 2})


def test_a_setting_takes_text_or_keys():
    class Holder(Settings):
        rule: Rule

    assert Holder(rule="lag<1").rule == Holder(rule={"recent_if": "lag < 1"}).rule == Rule("lag < 1")
    assert "is refused" in refusal(Holder, rule="lag <")
