"""What the tables of one analysis have shown about their labels for places, gathered while they are read."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Placing(NamedTuple):
    """One part of a table puts a site in this wider area, in its column `header`, on these dates."""

    header: str
    parent: str
    dates: frozenset[str]


@dataclass
class Resolutions:
    """What an earlier reading of the tables settled, which the next one applies."""

    # By table, the area that a label stands for.
    aliases: dict[str, dict[str, str]] = field(default_factory=dict)
    # The table, site and header of each name that two parts of a table give to different areas.
    shared_by_parts: set[tuple[str, str, str]] = field(default_factory=set)
    # How to tell the user of them.
    matches: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass
class Places:
    resolved: Resolutions = field(default_factory=Resolutions)
    # By table: the labels of its sites, and where it places each.
    labels: dict[str, set[str]] = field(default_factory=dict)
    placings: dict[str, dict[str, list[Placing]]] = field(default_factory=dict)
    # The shared name behind each label such as Central (North).
    namesakes: dict[str, str] = field(default_factory=dict)
