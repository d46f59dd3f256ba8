import calendar
import math
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hivmodels.data.cells import notation, values

DASHES = ["-", " - ", "\u2013", "\u2014", "\u2212", "\u2011", " to ", " TO ", "_", " à "]


@given(st.integers(0, 100), st.integers(0, 30), st.sampled_from(DASHES), st.sampled_from(["", " years", "y", " "]))
def test_any_band_with_any_dash(first, width, dash, unit):
    assert values.age_group(f"{first}{dash}{first + width}{unit}") == (first, first + width)


@given(st.integers(0, 120), st.sampled_from(["{}+", "{} +", "{} and over", ">={}", "≥ {}", "Y{:03}_999", "[{},Inf)"]))
def test_any_open_band(first, form):
    assert values.age_group(form.format(first)) == (first, math.inf)


@pytest.mark.parametrize(
    ("cell", "band"),
    [
        *[(cell, (0, 14)) for cell in ("<15", "Under 15", "≤14", "[0,15)", "0-<15")],
        *[(cell, (10, 14)) for cell in ("Oct-14", "14-oct", "10/14/2024", "01/10/2014", date(2024, 10, 14))],
        *[(cell, (5, 9)) for cell in ("5-Sep", "09-May", "2024-05-09 00:00:00", date(2024, 9, 5))],
        *[(cell, (1, 4)) for cell in ("1-Apr", date(2024, 4, 1), date(2024, 1, 4))],
        ("Oct-19", (10, 19)),
    ],
)
def test_bands_in_other_guises(cell, band):
    assert values.age_group(cell) == band


@pytest.mark.parametrize("cell", ["19-15", ">50", "15,19", "41913", "15-200", "Total", date(1990, 3, 27)])
def test_what_is_not_clearly_a_band_is_refused(cell):
    with pytest.raises(ValueError, match=r"age group|ends before"):
        values.age_group(cell)


@given(
    st.integers(-(10**12), 10**12),
    st.integers(0, 4),
    st.sampled_from([(".", ""), (".", ","), (".", " "), (".", "'"), (",", ""), (",", "."), (",", "\xa0")]),
    st.booleans(),
)
def test_a_number_in_any_notation_is_read_rightly_or_questioned(digits, places, marks, stated):
    number = digits / 10**places
    text = f"{number:,.{places}f}".translate({ord("."): marks[0], ord(","): marks[1]})
    (cell,) = notation.with_decimal_points([text], marks[0] if stated else None, lambda: None)
    if isinstance(cell, notation.Unreadable):
        assert not stated
        assert text[-4] in ".,"
    else:
        assert values.number(cell) == number


@given(st.integers(0, 100_000))
def test_a_percentage_is_the_very_same_number_as_its_proportion(thousandths):
    assert values.proportion(f"{thousandths / 1000}%") == thousandths / 100_000


@given(
    st.dates(date(1980, 1, 1), date(2060, 1, 1)),
    st.sampled_from(
        [
            *[(form, None) for form in ("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y-%m-%dT08:30:00Z", "%d%b%Y", "%d-%b-%y")],
            *[("%d %B %Y", None), ("%b %d, %Y", None), ("%d/%m/%Y", "dmy"), ("%d.%m.%y", "dmy")],
            *[("%m/%d/%Y 1:05 PM", "mdy"), ("%y-%m-%d", "ymd")],
        ]
    ),
)
def test_any_date_in_any_spelling(day, spelling):
    (cell,) = notation.with_plain_dates([day.strftime(spelling[0])], spelling[1], set)
    elapsed = (day - date(day.year, 1, 1)).days + 0.5
    assert values.year(cell) == pytest.approx(day.year + elapsed / (365 + calendar.isleap(day.year)), abs=1e-9)


@given(st.text("0123456789-+/.,:<%e QOcty_²", max_size=12) | st.text(max_size=8) | st.floats() | st.dates())
def test_a_parser_gives_a_value_or_its_own_reason(cell):
    names = ("number", "proportion", "yes_no", "recency", "sex", "age", "age_group", "year", "birth_date")
    for parser in (getattr(values, name) for name in names):
        try:
            outcome = parser(cell)
        except ValueError as error:
            outcome = str(error).split()[0] in ("is", "cannot", "ends", "needs", "may")
        assert outcome is not False


@pytest.mark.parametrize(
    ("yes", "no"),
    [
        ("Positive", "NEGATIVE"),
        ("yes", "No"),
        (True, False),
        ("TRUE", "f"),
        (1.0, "0.0"),
        ("HIV+", "HIV-"),
        ("HIV  positive", "hiv-negative"),
        ("Reactive", "Non-reactive"),
    ],
)
def test_yes_and_no(yes, no):
    assert (values.yes_no(yes), values.yes_no(no)) == (1, 0)


def test_recency_in_its_own_words():
    cells = ["Recent", "Long-term", "Positive: recent", "Positive: long term", "not recent", 1]
    assert [values.recency(cell) for cell in cells] == [1, 0, 1, 0, 0, 1]
