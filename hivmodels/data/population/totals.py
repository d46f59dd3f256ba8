"""Totals over the sexes and over sites, which are reported only where every part contributes."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from operator import add
from typing import Generic, TypeVar

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES

Key = TypeVar("Key", bound=Hashable)
Sums = TypeVar("Sums")


class Totals(Generic[Key, Sums]):
    """Takes a site at a time, so that the draws of all sites are never in memory together.

    What it adds are sums over people, such as infections and those at risk. A rate is their ratio, taken last.
    """

    def __init__(self, sites: int, added: Callable[[Sums, Sums], Sums] = add) -> None:
        self._sites, self._added = sites, added
        self._so_far: dict[tuple[Key, str], tuple[Sums, int]] = {}

    def of_site(self, by_sex: Mapping[tuple[Key, str], Sums]) -> dict[tuple[Key, str], Sums]:
        """One site's sums by key and sex, followed by those for both sexes."""
        found = dict(by_sex)
        for key, sex in by_sex:
            if sex == "female" and (key, "male") in by_sex:
                found[key, BOTH_SEXES] = self._added(by_sex[key, sex], by_sex[key, "male"])
        for place, sums in found.items() if self._sites > 1 else ():
            earlier = self._so_far.get(place)
            self._so_far[place] = (sums, 1) if earlier is None else (self._added(earlier[0], sums), earlier[1] + 1)
        return found

    def of_all_sites(self) -> dict[tuple[Key, str], Sums]:
        return {place: sums for place, (sums, sites) in self._so_far.items() if sites == self._sites}

    def rows(self, sites: Iterable[tuple[str, Mapping[tuple[Key, str], Sums]]]) -> Iterator[tuple[Key, str, str, Sums]]:
        """The key, site, sex and sums of each site in turn, and then of all of them."""
        for site, by_sex in sites:
            yield from ((key, site, sex, sums) for (key, sex), sums in self.of_site(by_sex).items())
        yield from ((key, ALL_SITES, sex, sums) for (key, sex), sums in self.of_all_sites().items())
