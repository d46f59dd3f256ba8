"""Totals over the sexes and over sites, which are reported only where every part contributes."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, Generic, TypeVar

from hivmodels.data.keys import BOTH_SEXES
from hivmodels.data.population.areas import Wholes

Key = TypeVar("Key", bound=Hashable)
Sums = TypeVar("Sums")


def _add(first: Any, second: Any) -> Any:
    """Sums may be arrays, dicts of arrays, or objects that define `+`."""
    return {name: first[name] + second[name] for name in first} if isinstance(first, dict) else first + second


class Totals(Generic[Key, Sums]):
    """Takes a site at a time, so that the draws of all sites are never in memory together.

    What it adds are sums over people, such as infections and those at risk. A rate is their ratio, taken last.
    """

    def __init__(self, wholes: Wholes) -> None:
        self._wholes = wholes
        self._so_far: dict[str, dict[tuple[Key, str], tuple[Sums, int]]] = {whole: {} for whole in wholes}
        self._holding: dict[str, list[str]] = {}
        for whole, sites in wholes.items():
            for site in sites:
                self._holding.setdefault(site, []).append(whole)

    def of_site(self, site: str, by_sex: Mapping[tuple[Key, str], Sums]) -> dict[tuple[Key, str], Sums]:
        """One site's sums by key and sex, followed by those for both sexes."""
        found = dict(by_sex)
        for key, sex in by_sex:
            if sex == "female" and (key, "male") in by_sex:
                found[key, BOTH_SEXES] = _add(by_sex[key, sex], by_sex[key, "male"])
        for so_far in (self._so_far[whole] for whole in self._holding.get(site, ())):
            for place, sums in found.items():
                earlier = so_far.get(place)
                so_far[place] = (sums, 1) if earlier is None else (_add(earlier[0], sums), earlier[1] + 1)
        return found

    def of_wholes(self) -> Iterator[tuple[str, dict[tuple[Key, str], Sums]]]:
        for whole, so_far in self._so_far.items():
            yield whole, {place: sums for place, (sums, sites) in so_far.items() if sites == len(self._wholes[whole])}

    def rows(self, sites: Iterable[tuple[str, Mapping[tuple[Key, str], Sums]]]) -> Iterator[tuple[Key, str, str, Sums]]:
        """The key, site, sex and sums of each site in turn, and then of each whole."""
        for site, by_sex in sites:
            yield from ((key, site, sex, sums) for (key, sex), sums in self.of_site(site, by_sex).items())
        for whole, by_sex in self.of_wholes():
            yield from ((key, whole, sex, sums) for (key, sex), sums in by_sex.items())
