"""The fields of an epidemic, as the rows of one source of data see them."""

from collections.abc import Mapping, Sequence
from functools import cache
from math import ceil

import pandas as pd

from hivmodels._lazy import Tensor, pm
from hivmodels.components.graph import data
from hivmodels.components.priors import Priors
from hivmodels.data.population import AnyFrame
from hivmodels.errors import InputError, unknown
from hivmodels.latent.grid import LexisGrid

_A_SHORT_WAY = 1.0


class Epidemic:
    """What a `Source` is given to work out what its rows should show.

    `epidemic["prevalence"]` is a field: a tensor with the dims (site, sex, year, age). The others are "incidence" and
    "excess_mortality", per person-year, and "treated_share" if the model has data on ART coverage. It then also has
    "diagnosed_share" and "suppressed_share", where a source lists them among its `fields`.

    Examples
    --------
    >>> epidemic.mean(epidemic["incidence"], among=1 - epidemic["prevalence"])
    """

    def __init__(
        self, fields: Mapping[str, Tensor], rows: pd.DataFrame, grid: LexisGrid, frame: AnyFrame, priors: Priors
    ) -> None:
        self._fields, self._rows, self._frame, self.priors = fields, rows, frame, priors
        first_years = pd.Series(grid.years[grid.first], grid.sites)
        self._years_known = (rows.year - rows.site.map(first_years).astype(float).fillna(first_years.max())).min()
        self._averaging = cache(lambda years_before: grid.averaging(rows, frame, years_before))

    def __getitem__(self, name: str) -> Tensor:
        if name not in self._fields:
            raise InputError(unknown("field", name, self._fields))
        return self._fields[name]

    def mean(self, values: Tensor, among: Tensor | None = None, years_before: float = 0.0) -> Tensor:
        """The average over the people of each row, whom the population frame decides.

        Parameters
        ----------
        values
            A field, or any expression with a field's dims.
        among
            The proportion of the people to average over, such as the prevalence. By default, everyone.
        years_before
            Takes the same birth cohorts this many years before the row's date. The source's `looks_back` makes the
            fields reach that far. People who were then below the ages fitted take the youngest age's value.

        Examples
        --------
        >>> coverage = epidemic.mean(epidemic["treated_share"], among=epidemic["prevalence"])
        """
        from hivmodels.components.sparse import weighted_sums

        # Recency results look back under a year, and may take the first year's fields for it.
        if years_before > max(self._years_known, _A_SHORT_WAY):
            raise InputError(
                f"years_before = {years_before:g} reaches before the first year fitted. Give the source "
                f"looks_back = {ceil(years_before)}, or raise the option lead_in."
            )
        if among is not None:
            return self.mean(values * among, None, years_before) / self.mean(among, None, years_before)
        return weighted_sums(self._averaging(years_before), values)

    def total(self, values: Tensor) -> Tensor:
        """The sum over the people of each row. The model needs a `population` by site, sex and age.

        Parameters
        ----------
        values
            An amount for each person, with a field's dims.

        Examples
        --------
        >>> people_with_hiv = epidemic.total(epidemic["prevalence"])
        """
        if not self._frame.counts_people():
            raise InputError("A total needs numbers of people. Give a population table by site, sex and age.")
        return self.mean(values) * data(self._frame.cells_of(self._rows).groupby("row").people.first())

    def parameter(self, name: str, **coords: Sequence[str]) -> Tensor:
        """The variable that has this prior. Sources that name the same prior share one variable.

        Parameters
        ----------
        name
            A key of the source's `priors`.
        **coords
            The labels of its dims, if it has any. Each element then has the prior.

        Examples
        --------
        >>> bias = epidemic.parameter("donor_odds_ratio")
        """
        if name not in self.priors:
            raise InputError(unknown("prior", name, self.priors))
        model = pm.modelcontext(None)
        for dim, labels in coords.items():
            if dim in model.coords and list(model.coords[dim] or ()) != list(labels):
                raise InputError(f"The model has a dim {dim} with other labels. Name yours apart, as {name}_{dim}.")
        model.add_coords(coords)
        return model[name] if name in model.named_vars else self.priors.variable(name, tuple(coords))
