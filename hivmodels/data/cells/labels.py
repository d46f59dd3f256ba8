"""Labels that differ only in spelling, within a table and between the tables of one analysis."""

import re
from collections.abc import Sequence

from hivmodels.data.cells.spelling import NO_RESULT, plain, skeleton


def commonest_spellings(labels: Sequence[str | None], counts: Sequence[int]) -> dict[str, str]:
    """Each label's commonest spelling among those that differ from it only in letter case."""
    uses: dict[str, int] = {}
    for label, count in zip(labels, counts, strict=True):
        if label is not None:
            uses[label] = uses.get(label, 0) + count
    chosen: dict[str, str] = {}
    # On a tie, "North" is preferred to "NORTH" and "north".
    for label in sorted(uses, key=lambda label: (-uses[label], label.isupper(), label)):
        chosen.setdefault(plain(label), label)
    return {label: chosen[plain(label)] for label in uses}


def as_first_spelt(name: str, column: str, earlier: dict[str, str]) -> str:
    """Raises ValueError for a label that may or may not be an earlier one. `earlier` holds them by skeleton."""
    if re.fullmatch(r"#(?:REF!|VALUE!|DIV/0!|NAME\?|NUM!|#+)", name) or name == NO_RESULT:
        raise ValueError("is a spreadsheet's error, not a name")
    # Identifiers of clusters and people may differ in nothing but their punctuation.
    if column != "site" and not re.fullmatch(r"[^\d+-]+(?:-[^\d+-]+)*", name):
        return name
    known = earlier.setdefault(skeleton(name) or name, name)
    if plain(known) != plain(name):
        raise ValueError(
            f"differs from the {column} {known!r} only in accents, spaces, punctuation or zeros. If they are one, add "
            f'recode = {{ {column} = {{ "{name}" = "{known}" }} }}; if not, recode it to a more distinct name'
        )
    return known


def may_be_missing_mark(labels: set[str]) -> bool:
    """Among two-letter codes, or alone, "NA" is Namibia. Among other labels it may be R's missing value."""
    return "NA" in labels and not all(re.fullmatch("[A-Z]{2}", label) for label in labels)


def listed(labels: Sequence[str], most: int = 30) -> str:
    """For a message, as in "North, South and 3 more"."""
    return ", ".join(labels[:most]) + f" and {len(labels) - most:,} more" * (len(labels) > most)
