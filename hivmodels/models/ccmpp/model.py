"""`CCMPP`: an HIV-enabled cohort-component projection (Clark, Thomas and Bao 2010).

Incidence is the product of each site's scale, a trend in time and ratios by sex and age (`parameters.py`). With a
country's fertility and mortality (`demography.py`), it projects people by sex, age and time since infection, in
five-year steps. Five kinds of data are each binomial or beta-binomial in a ratio of those cells (`observations.py`,
`graph.py`). The same projection, run on, is the forecast (`forecast.py`).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Unpack, get_args

import pandas as pd

from hivmodels.components.priors import PriorLike
from hivmodels.data.comparison import Uses
from hivmodels.data.tables.table import TableLike
from hivmodels.inference.estimates import Draws, Quantity
from hivmodels.inference.samplers.settings import SamplerKeywords
from hivmodels.models.base import Inputs, StagedModel, Stages, inputs_of_site
from hivmodels.models.ccmpp import estimates, graph, text
from hivmodels.models.ccmpp.example import example
from hivmodels.models.ccmpp.fit import CCMPPFit
from hivmodels.models.ccmpp.inputs import read_inputs
from hivmodels.models.ccmpp.layout import CCMPPLayout, at_unseen_site, check_named_places, lay_out
from hivmodels.models.ccmpp.options import CCMPPKeywords, CCMPPOptions, Trend
from hivmodels.results.evidence import bayes_factors
from hivmodels.results.fit import fit_all


class CCMPP(StagedModel[CCMPPOptions, CCMPPLayout]):
    """An HIV-enabled cohort-component projection, fitted and forecast (Clark, Thomas and Bao 2010).

    It needs at least one of `survey`, `anc` and `cohort`. The demography may be by site or by country. Each table is
    a path, a DataFrame, a `Table` or a list of them. docs/ccmpp.md gives the model.

    Parameters
    ----------
    survey
        HIV prevalence: a row for each person, counts or published prevalence.
    population
        The people from whom the projection starts, by sex and age.
    fertility
        `asfr`, in births per woman per year.
    life_table
        `nLx` or `mx`, without AIDS deaths.
    sex_ratio
        `males_per_female` at birth; by default 1.05.
    anc
        HIV prevalence among women at antenatal clinics.
    births
        `births` to mothers with HIV, and the children `infected`.
    cohort
        `seroconversions` and `person_years` among people without HIV.
    deaths
        `deaths` and `person_years` among people with HIV.
    later_survey
        A survey that is not fitted. The forecast is scored against it.
    scenario
        `relative_incidence`, a factor on the incidence forecast from each `year` on.

    Examples
    --------
    >>> demography = {"population": "base.csv", "fertility": "asfr.csv", "life_table": "life_table.csv"}
    >>> fit = hm.CCMPP("survey.csv", **demography, start_year=1980).fit(seed=1)
    >>> fit.forecast(2020)
    """

    name = "ccmpp"
    title = "HIV-enabled cohort-component projection"
    citation = (
        "Clark SJ, Thomas J, Bao L (2010). Working Paper 106, Center for Statistics and the Social Sciences, "
        "University of Washington."
    )
    options_class = CCMPPOptions
    fit_class = CCMPPFit
    _uses = Uses("base", observed=("births",))
    _stages = Stages(read=read_inputs, lay_out=lay_out, graph=graph, estimates=estimates, text=text, example=example)

    def __init__(
        self,
        survey: TableLike | None = None,
        *,
        population: TableLike,
        fertility: TableLike,
        life_table: TableLike,
        sex_ratio: TableLike | None = None,
        anc: TableLike | None = None,
        births: TableLike | None = None,
        cohort: TableLike | None = None,
        deaths: TableLike | None = None,
        later_survey: TableLike | None = None,
        scenario: TableLike | None = None,
        sites: TableLike | None = None,
        boundaries: TableLike | None = None,
        neighbours: TableLike | None = None,
        priors: Mapping[str, PriorLike] | None = None,
        sampler: Mapping[str, Any] | None = None,
        **options: Unpack[CCMPPKeywords],
    ) -> None:
        super().__init__(locals())
        if self.options.only_site is None:
            check_named_places(self.layout, self.inputs["population"])

    def derive_unseen(self, draws: Draws, site: str, attributes: Mapping[str, Any]) -> Iterator[Quantity]:
        """`country` and `start_year` place the site. Each defaults to the commonest among the sites fitted."""
        place = {key: attributes[key] for key in ("country", "start_year") if key in attributes}
        layout, columns = at_unseen_site(self.layout, site, place), self.options.pooling.columns
        pooled = {key: value for key, value in attributes.items() if key not in place or key in columns}
        return estimates.derive_site(layout, self._unseen_draws(draws, site, pooled), site)

    def _inputs_of_site(self, site: str) -> Inputs:
        # Their rows may be the site's or its country's.
        return inputs_of_site(self.inputs, site, self.log, whole=("population", "fertility", "life_table", "sex_ratio"))

    def compare_trends(
        self,
        trends: Iterable[str] = get_args(Trend),
        seed: int | None = None,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        **sampler: Unpack[SamplerKeywords],
    ) -> pd.DataFrame:
        """Fits each trend by IMIS, and gives its marginal likelihood and its Bayes factor against the best.

        Parameters
        ----------
        trends
            Values of the option `trend`; by default, all.
        seed
            That of every fit; by default, the sampler's.
        workers, scheduler
            Where the work runs, as for `batch`. By default, a local process for each core.
        **sampler
            Other keys of `Sampler`, such as `imis_iterations`.

        Returns
        -------
        pandas.DataFrame
            As from `bayes_factors`.

        Examples
        --------
        >>> model.compare_trends(["fixed_gamma", "constant"], seed=1)
        """
        sampler["backend"] = "imis"
        models = {trend: self.with_changes(trend=trend) for trend in trends}
        return bayes_factors(fit_all(models, workers, scheduler, seed=seed, **sampler))
