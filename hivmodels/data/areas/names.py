"""Matches what a map or a table of neighbours calls an area with what the data call it."""

from collections.abc import Iterable, Mapping
from typing import Any

from hivmodels.data.cells.spelling import plain, skeleton, tidy


class AreaNames:
    """A name matches whatever its case, accents and punctuation, unless that would confuse two sites."""

    def __init__(self, sites: Iterable[str], identifiers: Mapping[str, str]) -> None:
        """`identifiers` give the site that each stands for."""
        self.sites: list[str] = []
        self._exact: dict[str, str] = {plain(identifier): site for identifier, site in identifiers.items()}
        self._loose: dict[str, set[str]] = {}
        self._identifiers = set(self._exact)
        for site in sites:
            self.add(site)

    def add(self, site: str, identifier: Any = None) -> str:
        self.sites.append(site)
        self._exact[plain(site)] = site
        self._loose.setdefault(skeleton(site), set()).add(site)
        if identifier is not None:
            self._exact.setdefault(plain(identifier), site)
        return site

    def find(self, name: Any) -> str | None:
        if name is None or name != name or not tidy(name):
            return None
        alike = self._loose.get(skeleton(name), set())
        return self._exact.get(plain(name)) or (next(iter(alike)) if len(alike) == 1 else None)

    def agreement(self, names: Iterable[Any], sites: Iterable[str]) -> tuple[int, int]:
        """How many of the `sites` these names find, and how many of them by identifier, which is the surer way."""
        found = {name: self.find(name) for name in names}
        by_identifier = {site for name, site in found.items() if plain(name) in self._identifiers}
        return len(set(sites) & set(found.values())), len(set(sites) & by_identifier)
