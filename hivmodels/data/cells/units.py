"""What each of our columns measures, and the unit that a header states."""

import re
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

from hivmodels.data.cells import values
from hivmodels.data.cells.notation import bare_number
from hivmodels.data.cells.spelling import plain

Measure: TypeAlias = Literal["share", "rate", "count"]

# No general population has had an incidence near this, per person-year.
HIGHEST_INCIDENCE = 0.2
RATES = frozenset({"incidence", "excess_mortality", "asfr", "mx", "rate", "progression", "mortality"})
# Of people, their events and their years. An effective sample size is never published in thousands.
_COUNTS = frozenset(
    {
        *("population", "people", "tested", "positive", "recency_tested", "recent", "births", "infected"),
        *("seroconversions", "deaths", "person_years", "on_art", "on_art_end", "eligible", "becoming_eligible"),
        *("new_infections", "starting_art", "unmet_need"),
        *("known_positive", "known_negative", "already_on_art", "clients", "diagnosed", "suppressed"),
    }
)

_POWER = r"1(?:[ ,.']?0){2,6}(?![ ,.']?\d)"
_WORDS = {"100k": 100_000, "10k": 10_000, "1k": 1000, "hundred thousand": 100_000, "ten thousand": 10_000}
_WORDS |= {"hundred": 100, "thousand": 1000, "mille": 1000, "mil": 1000, "million": 1_000_000}
_PER = re.compile(
    rf"(?:(?<![a-z])(?:per|pour|por)|/) ?(?:(?P<digits>{_POWER})(?!k)|10\^(?P<power>[2-6])"
    rf"|(?:one |a )?(?P<word>{'|'.join(_WORDS)})(?![a-z]))"
)
_PERCENT = re.compile(r"(?<![\d ])%|(?<!\d) %|^%|(?<![a-z])(?:per ?cent(?:age)?|pct|pour ?cent(?:age)?)(?![a-z])")
_MULTIPLES = {
    1000: re.compile(
        r"(?<![a-z])(?:thousands?|milliers?|milhares)(?![a-z])|(?<![\d,.])(?<!\d )(?<!\d')000(?![ ,.']?\d)"
        r"|(?:(?<![a-z])(?:in|en|x)|[\u00d7(\[*]) ?1[ ,.']?000(?![ ,.']?\d)|(?<!\d)1,?000'?s(?![a-z])"
    ),
    1_000_000: re.compile(r"(?<![a-z])(?:millions?|milh[oõ]es)(?![a-z])"),
}


def measure(column: str, parser: values.Parser) -> Measure | None:
    """None for the rest, such as a weight, or a covariate that happens to have one of our names."""
    if parser is values.proportion:
        return "share"
    if parser is values.rate or (column in RATES and parser is not values.number):
        return "rate"
    return "count" if column in _COUNTS and parser is values.non_negative else None


def says_percent(header: str) -> bool:
    """The 95% of a confidence interval is not a unit."""
    return bool(_PERCENT.search(_words(header)))


def denominator(header: str) -> int | None:
    """1000 for "per 1,000" or "‰", and 100 for "%"."""
    text = _words(header)
    if found := _PER.search(text):
        if found["digits"]:
            return int(re.sub(r"\D", "", found["digits"]))
        return 10 ** int(found["power"]) if found["power"] else _WORDS[found["word"]]
    return 1000 if "‰" in text else 100 if says_percent(header) else None


def multiple(header: str) -> int | None:
    """1000 for "(thousands)" or "('000)", and a million for "in millions"."""
    text = _PER.sub("", _words(header))
    return next((size for size, pattern in _MULTIPLES.items() if pattern.search(text)), None)


def _words(header: str) -> str:
    """Also of headers such as "RatePer1000" and "rate.per.1000"."""
    return plain(re.sub(r"_|(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])\.", " ", header))


def has_percent_sign(cell: Any) -> bool:
    return isinstance(cell, str) and cell.endswith("%")


def rescaled(cells: Sequence[Any], *, times: int = 1, per: int = 1) -> list[Any]:
    """The numbers in our unit; other cells pass unchanged. A % sign is read where `per` is 100."""
    numbers = [bare_number(cell[:-1] if per == 100 and has_percent_sign(cell) else cell) for cell in cells]
    # Rounding away the error of division makes 6.4 per 1,000 the very number that 0.0064 is.
    return [
        cell if number is None else float(f"{number * times / per:.15g}")
        for cell, number in zip(cells, numbers, strict=True)
    ]
