"""`CCMPP`: an HIV-enabled cohort-component projection (Clark, Thomas and Bao 2010).

Incidence is the product of each site's scale, a trend in time and ratios by sex and age (`parameters.py`). With a
country's fertility and mortality (`demography.py`), it projects people by sex, age and time since infection, in
five-year steps. Five kinds of data are each binomial or beta-binomial in a ratio of those cells (`observations.py`,
`graph.py`). The same projection, run on, is the forecast (`forecast.py`).
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, get_args

import pandas as pd

from hivmodels.components.priors import PriorLike
from hivmodels.data.comparison import Uses
from hivmodels.data.tables.table import TableLike
from hivmodels.inference.estimates import Draws, Quantity
from hivmodels.models.base import Analysis, Inputs, Model, Sources, inputs_of_site
from hivmodels.models.ccmpp import estimates, graph, text
from hivmodels.models.ccmpp.example import example
from hivmodels.models.ccmpp.fit import CCMPPFit
from hivmodels.models.ccmpp.inputs import read_inputs
from hivmodels.models.ccmpp.layout import CCMPPLayout, at_unseen_site, check_named_places, lay_out
from hivmodels.models.ccmpp.options import CCMPPOptions, Trend
from hivmodels.results.evidence import bayes_factors
from hivmodels.results.fit import fit_all
from hivmodels.simulate.example import Example


class CCMPP(Model[CCMPPOptions, CCMPPLayout]):
    """An HIV-enabled cohort-component projection, fitted and forecast. docs/ccmpp.md lists the options and priors.

    Any of `survey`, `anc`, `cohort`, `deaths` and `births` are fitted. `later_survey` is not: the forecast is
    scored against it.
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
        **options: Any,
    ) -> None:
        fitted = {"survey": survey, "anc": anc, "births": births, "cohort": cohort, "deaths": deaths}
        demography = {"population": population, "fertility": fertility, "life_table": life_table}
        others = {
            "sex_ratio": sex_ratio,
            "later_survey": later_survey,
            "scenario": scenario,
            "sites": sites,
            "boundaries": boundaries,
            "neighbours": neighbours,
        }
        super().__init__(fitted | demography | others, options, priors, sampler)
        if self.options.only_site is None:
            check_named_places(self.layout, self.inputs["population"])

    def _read(self, sources: Sources) -> Inputs:
        return read_inputs(sources, self.log)

    def _lay_out(self, analysis: Analysis[CCMPPOptions]) -> CCMPPLayout:
        return lay_out(analysis)

    def _build(self) -> None:
        graph.build(self.layout)

    def derive(self, draws: Draws) -> Iterator[Quantity]:
        return estimates.derive(self.layout, draws)

    def _methods(self) -> str:
        return text.methods(self.layout)

    def _warnings(self, estimates: pd.DataFrame, draws: Draws) -> list[str]:
        return text.warnings(self.layout, estimates, draws)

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
        **sampler: Any,
    ) -> pd.DataFrame:
        """Fits each trend by IMIS, and gives its marginal likelihood and its Bayes factor against the best."""
        sampler["backend"] = "imis"
        models = {trend: self.with_changes(trend=trend) for trend in trends}
        return bayes_factors(fit_all(models, workers, scheduler, seed=seed, **sampler))

    @classmethod
    def example(cls) -> Example:
        return example()
