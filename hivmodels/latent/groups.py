"""Parameters and data by group of site and sex: as tensors for the graph, or as arrays for one site's draws."""

from collections.abc import Mapping, Sized
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy.special import expit

from hivmodels._lazy import pt
from hivmodels.components.graph import data
from hivmodels.latent.grid import LexisGrid
from hivmodels.latent.terms import Terms

if TYPE_CHECKING:
    from hivmodels.components.kernel import Kernel

# A tensor or an array, with the groups on its first axis.
Values: TypeAlias = Any


class Groups:
    def __init__(self, grid: LexisGrid, terms: Terms, parameters: Mapping[str, Values], site: int | None) -> None:
        self._terms, self._parameters = terms, parameters
        self._is_symbolic, self.sexes = site is None, len(grid.sexes)
        self.xp: Any = pt if self._is_symbolic else np
        self.given: Any = data if self._is_symbolic else np.asarray
        self.expit = pt.sigmoid if self._is_symbolic else expit
        self.sites = list(range(len(grid.sites))) if site is None else [site] * len(parameters["incidence_level"])
        self.count, self.first = len(self.sites) * self.sexes, self.of_sites(grid.first)
        scale = sum(
            self.given(loading) if name == "fixed" else parameters[name][..., None] * self.given(loading)
            for name, loading in terms.loadings().items()
        )
        standard = self._standard_terms()
        shared = standard[:, 0] * scale
        if self.sexes == 2:
            contrast = standard[:, 1] * (scale * self.given(terms.table.contrast))
            shared = self.xp.stack([shared + contrast, shared - contrast], 1)
        self._coefficients = shared.reshape((self.count, len(terms.table)))

    def of_sites(self, by_site: np.ndarray) -> Values:
        return self.given(np.repeat(by_site[self.sites], self.sexes, axis=0))

    def of_sexes(self, by_sex: np.ndarray) -> Values:
        return self.given(np.concatenate([by_sex] * len(self.sites)))

    def zeros(self, *axes: Sized) -> Values:
        return self.given(np.zeros((self.count, *map(len, axes))))

    def parameter(self, name: str) -> Values:
        """As (group, 1), whether it is by site and sex, by site, or the same for all."""
        value = self._parameters[name]
        if value.ndim == 0:
            return value + self.zeros([0])
        return (value.ravel() if value.ndim == 2 else self.xp.repeat(value, self.sexes))[:, None]

    def over_sexes(self, values: Values) -> Values:
        """Each group has the mean of its site's."""
        return self.xp.repeat(values.reshape((len(self.sites), self.sexes, -1)).mean(axis=1), self.sexes, axis=0)

    def of_first_sex(self, values: Values) -> Values:
        return self.xp.repeat(values[:: self.sexes], self.sexes, axis=0)

    def in_first_year(self, by_year: Values) -> Values:
        return by_year[self.given(np.arange(self.count)), self.first]

    def run(self, kernel: "Kernel", *arguments: Values) -> Values:
        return kernel(*arguments) if self._is_symbolic else kernel.function(*arguments)

    def by_age(self, surface: str) -> Values:
        """(group, age): the part of the surface that does not change in time."""
        return self._curve(*self._terms.in_age(surface))

    def by_year(self, surface: str) -> Values:
        """(group, year): the part of the surface that is the same at every age."""
        return self._curve(*self._terms.in_time(surface, 0))

    def surface(self, name: str, by_year: Values, by_age: Values = 0.0) -> Values:
        """(group, year, age): all the terms of the surface, plus these two curves."""
        from hivmodels.latent import lexis_kernels

        rows = 1 + self._terms.interacting(name)
        changing = [self._curve(*self._terms.in_time(name, row)) for row in range(1, rows)]
        in_time = self.xp.stack([self.by_year(name) + by_year, *changing], 1)
        return self.run(
            lexis_kernels.surface, self.by_age(name) + by_age, in_time, self.given(self._terms.by_age[:rows])
        )

    def _standard_terms(self) -> Values:
        """(site, part, term), with each site's departure in the starting curve scaled by any `starting_site_spread`.

        Were that spread too wide, many like sites would fit better as an epidemic that began in the first year.
        """
        terms, spread = self._parameters["terms"], self._parameters.get("starting_site_spread")
        if spread is None:
            return terms
        is_starting = self.given((self._terms.table.surface == "starting").to_numpy(float))
        return terms + (spread[..., None, None] - 1) * is_starting * (terms - self._parameters["terms_average"])

    def _curve(self, positions: np.ndarray, basis: np.ndarray) -> Values:
        from hivmodels.latent import lexis_kernels

        return self.run(lexis_kernels.curve, self._coefficients, self.given(positions), self.given(basis))
