"""`Source`: all that a model needs to know about one kind of data."""

import copy
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, ClassVar, Self

import pandas as pd

from hivmodels._lazy import Tensor
from hivmodels.components import likelihoods
from hivmodels.components.priors import Priors, PriorSlot
from hivmodels.data.cells.values import non_negative, number
from hivmodels.data.log import DataLog
from hivmodels.data.survey.design import Survey
from hivmodels.data.tables.reader import read_table
from hivmodels.data.tables.schemas import Schema
from hivmodels.data.tables.table import TableLike
from hivmodels.errors import InputError
from hivmodels.inference.estimates import Draws, Quantity
from hivmodels.latent.epidemic import Epidemic
from hivmodels.latent.setting import Setting


class Source:
    """One kind of data. Subclass it to give `Joint` data of your own, through `sources=`.

    A subclass sets `name` and `description`, and says in `expected` what its rows should show. Its table is then read
    like any other, by site, sex, year and age. It gets predictive checks, a part in `check_sources` and a sentence in
    the methods.

    Parameters
    ----------
    table
        A path, a DataFrame, a `Table` or a list of them, with the keys and the columns that `counts` names.

    Attributes
    ----------
    name
        Names the table, the observed variable and its checks.
    description
        A few words that fit "the ... data".
    counts
        The columns of the events, and of the people among whom they were counted; by default "positive" and "tested".
        The likelihood is binomial, or Poisson if the second is "person_years".
    columns
        Further columns of numbers that the table must have.
    fields
        The fields that it needs, led by the one that it measures; by default only "prevalence". Data that measure
        incidence or prevalence extend the ages and years fitted. Others are cut to them.
    priors
        The priors of its biases, by name. Users can replace them like any others.
    reported
        The priors whose variables join the estimates, each with its unit.
    looks_back
        The most `years_before` that it asks of the epidemic, by which the years fitted start earlier; by default 0.
    rows
        The checked table, once the source is part of a model.

    Examples
    --------
    >>> class BloodDonors(hm.Source):
    ...     name, description = "donors", "blood donor"
    ...
    ...     def expected(self, epidemic):
    ...         return epidemic.mean(epidemic["prevalence"])
    >>> fit = hm.Joint("survey.csv", sources=[BloodDonors("donors.csv")]).fit()
    """

    name: ClassVar[str]
    description: ClassVar[str]
    counts: ClassVar[tuple[str, str]] = ("positive", "tested")
    columns: ClassVar[tuple[str, ...]] = ()
    fields: ClassVar[tuple[str, ...]] = ("prevalence",)
    priors: ClassVar[Mapping[str, PriorSlot]] = {}
    reported: ClassVar[Mapping[str, str]] = {}
    # The one sex of its people, where its table need not say so.
    sex: ClassVar[str | None] = None
    # Without ages, a table that does not need them describes all the ages fitted.
    needs_ages: ClassVar[bool] = True
    # Whether a site that it names counts as having data.
    places_data: ClassVar[bool] = True
    looks_back: ClassVar[int] = 0
    # Whether its events fix incidence as well as their number suggests. That guides only the sampler.
    counts_cases: ClassVar[bool] = False
    # Whether it is reported year after year, so that every site is estimated up to its last date.
    is_routine: ClassVar[bool] = False
    # Whether its rows are numbers of people, which cannot stand for other sexes or ages than their own.
    is_total: ClassVar[bool] = False
    rows: pd.DataFrame
    setting: Setting
    # If not, the `rows` have a nominal year.
    is_dated: bool
    # Those of the model that the source is part of.
    options: Any

    def __init__(self, table: TableLike | None = None) -> None:
        self.table = table

    def expected(self, epidemic: Epidemic) -> Tensor:
        """The proportion, or the rate per person-year, that each of the `rows` should show.

        Parameters
        ----------
        epidemic
            The fields, their averages over the people of each row, and the variables of the `priors`.

        Examples
        --------
        >>> def expected(self, epidemic):
        ...     return epidemic.mean(epidemic["incidence"], among=1 - epidemic["prevalence"])
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method expected(self, epidemic).")

    @classmethod
    def likelihood(cls, rows: pd.DataFrame, expected: Tensor) -> Tensor:
        """Observes the rows in the PyMC model in context. Override it with the toolkit's `binomial` or `poisson`.

        Parameters
        ----------
        rows
            With the keys and the `counts`.
        expected
            The proportion or rate of each row.

        Examples
        --------
        >>> @classmethod
        ... def likelihood(cls, rows, expected):
        ...     cells = rows.assign(events=rows.positive, trials=rows.tested)
        ...     return binomial(cls.name, cells, expected, concentration=200.0)
        """
        events, size = cls.counts
        if size == "person_years":
            return cls.described(likelihoods.poisson(cls.name, rows, events, expected))
        cells = rows.assign(events=rows[events], trials=rows[size])
        return cls.described(likelihoods.binomial(cls.name, cells, expected))

    def methods(self) -> str:
        """Its sentence in the methods. Override it to say how the data are modelled, and with what bias.

        Examples
        --------
        >>> def methods(self):
        ...     return "Blood donors are taken to have the prevalence of the population."
        """
        distribution = "Poisson" if self.counts[1] == "person_years" else "binomial"
        return f"The {self.description} data have a {distribution} likelihood."

    def warnings(self, priors: Priors, draws: Draws) -> list[str]:
        """What a reader of the estimates must be told about these data; by default, nothing.

        Parameters
        ----------
        priors
            The model's, by name.
        draws
            The posterior. `draws[name]` is an array with the draws first.

        Examples
        --------
        >>> def warnings(self, priors, draws):
        ...     return ["Blood donors are not a random sample of the population."]
        """
        return []

    @property
    def table_name(self) -> str:
        """Two sources may read one table."""
        return self.name

    @property
    def sets_the_grid(self) -> bool:
        """Data on mortality or ART explain what the others measure, and have no say in what is reported."""
        return self.fields[0] in ("incidence", "prevalence")

    @classmethod
    def schema(cls) -> Schema:
        events, size = cls.counts
        values = dict.fromkeys(cls.counts, non_negative) | dict.fromkeys(cls.columns, number)
        if size == "person_years":
            return Schema(cls.name, values, tuple(values), events=events, is_measured=True)
        return Schema(cls.name, values, tuple(values), at_most=((events, size),), is_measured=True)

    def read(self, table: TableLike, log: DataLog) -> pd.DataFrame | Survey:
        return read_table(table, self.schema(), log)

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows that it observes, from the table that was read."""
        return table[table[self.counts[1]] > 0]

    def fitted_to(self, rows: pd.DataFrame, options: Any, is_dated: bool, setting: Setting) -> Self:
        fitted = self.without_table()
        fitted.rows, fitted.options, fitted.is_dated, fitted.setting = rows, options, is_dated, setting
        return fitted

    def as_coverage(self, prevalence: float) -> pd.DataFrame | None:
        """Routine data on ART as a rough `on_art` among the `positive`, from which to tell when ART began."""
        return None

    def without_table(self) -> Self:
        emptied = copy.copy(self)
        emptied.table = None
        return emptied

    def prior_slots(self) -> Mapping[str, PriorSlot]:
        return self.priors

    def estimates(self, draws: Draws, method: str) -> Iterator[Quantity]:
        for name in filter(draws.__contains__, self.reported):
            labels = [draws.posterior[dim].to_numpy().astype(str) for dim in draws.posterior[name].dims[1:]]
            terms = list(map(", ".join, product(*labels))) if labels else None
            yield Quantity.of(name, draws[name].reshape(len(draws), -1), self.reported[name], method, term=terms)

    def observe(self, epidemic: Epidemic) -> None:
        self.described(self.likelihood(self.rows, self.expected(epidemic)))

    @classmethod
    def described(cls, observed: Tensor) -> Tensor:
        if not isinstance(getattr(getattr(observed, "tag", None), "observations", None), likelihoods.Observations):
            raise InputError(
                f"{cls.__name__}.likelihood must return what binomial or poisson, from hivmodels.toolkit, returns. The "
                "predictive checks need them. For another distribution, add the data to the PyMC model itself."
            )
        return likelihoods.described(observed, cls.description)
