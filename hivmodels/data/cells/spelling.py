"""Text as people type it: what counts as the same label or header, and the marks that stand for no value."""

import re
import unicodedata
from typing import Any

_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f\xad\u200b\u200e\u200f\u2060\ufeff]")
_DASH = re.compile(r"[\u2010-\u2015\u2212\u2e3a\u2e3b\u301c\ufe58]")
_TOTAL = re.compile(
    r"(?:(?:grand|sub)[ -]?)?(?:totals?|totaux)\b.*|overall|sum|ensemble|all (?:ages|sites|regions|districts|areas)"
)
# In English, French and Portuguese. These may be a place's only name, so they mark a total only beside other labels.
_WHOLE = re.compile(
    r"all|both|all (?:provinces|strata|zones|counties|states)|(?:national|country)(?: totals?| level| average)?"
    r"|nationwide|(?:whole|entire) country|nationale|niveau national|tou(?:s|tes)(?: les \w+)?|tout le pays"
    r"|ensemble du pays|totale|nacional|tod[oa]s(?: [oa]s \w+)?|todo o pa[ií]s|geral"
    r"|tous (?:les )?[aâ]ges|todas as idades"
)

# No place or group has these names, so they are blanks even in a column of labels.
BLANK_MARKS = frozenset({"", ".", "..", "...", "-", "--", "n/a", "#n/a", "#null!", "<na>", "nan", "null"})
MISSING_MARKS = BLANK_MARKS | {
    *("na", "n.a.", "n.a", "nat", "?", "missing", "unknown", "refused", "don't know", "dk"),
    *("not applicable", "not available", "not done", "not tested", "missing/not applicable"),
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"),
}
NO_RESULT = "#formula not calculated: save the workbook in a spreadsheet"
# What laboratories write for a viral load of zero.
UNDETECTED = frozenset({"tnd", "target not detected", "not detected", "undetectable", "undetected"})


def tidy(cell: Any) -> str:
    """The cell as text with single spaces; 7.0 is "7", since a spreadsheet may hold a code as a number."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = str(cell)
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return " ".join(text.split())


def plain(cell: Any) -> str:
    """Lower case, with one kind of dash, digit and apostrophe."""
    text = tidy(cell)
    if not text.isascii():
        text = _DASH.sub("-", unicodedata.normalize("NFKC", text)).replace("\u2019", "'")
    return text.casefold()


def code(cell: Any) -> str:
    """What `where` and `recode` compare, so that 4, "04" and "4.0" are one code."""
    text = plain(cell)
    whole = re.fullmatch(r"(-?)0*(\d+)(?:[.,]00?)?", text)
    return whole[1] + whole[2] if whole else text


def skeleton(cell: Any) -> str:
    """Without accents, punctuation or leading zeros: labels that share it are probably one name."""
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", plain(cell)))
    text = re.sub(r"(?<=\d)[\W_]+(?=\d)", "\0", re.sub(r"(?<!\d)0+(?=\d)", "", text))
    return re.sub(r"[\s.,'_/-]", "", text)


def header_key(header: Any) -> str:
    """Makes one header of "Age Group", "AgeGroup" and "age.group"."""
    return re.sub(r"[\s_.-]+", "", plain(header))


def header_keys(header: Any) -> set[str]:
    """Also the header without a unit that we assume anyway, as in "Age (years)"; "(thousands)" is not one."""
    key = header_key(header)
    return {key, re.sub(r"(?:[(\[](?:years?|yrs|n|count|number|%|percent|95%)[)\]]|%)$", "", key)}


def is_total(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(plain(cell).rstrip(":*")))


def names_total(label: Any) -> bool:
    """Whether a site or stratum of this name, beside others, is their total."""
    return is_total(label) or bool(_WHOLE.fullmatch(plain(label).rstrip(":*")))
