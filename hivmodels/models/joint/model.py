"""`Joint`: one surface of incidence, by age and year, that explains every kind of data at once.

Log incidence is smooth in age and time. With excess mortality, it gives prevalence along each birth cohort
(`latent/`). Each source of data sees an average of those fields, through a likelihood of its own (`sources/`).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from hivmodels.components.assays import AssayLike
from hivmodels.components.priors import PriorLike
from hivmodels.data.comparison import Uses
from hivmodels.data.tables.table import TableLike
from hivmodels.models.base import Analysis, Inputs, Sources, StagedModel, Stages, inputs_of_site
from hivmodels.models.joint import estimates, graph, own_sources, text
from hivmodels.models.joint.example import example
from hivmodels.models.joint.fit import JointFit
from hivmodels.models.joint.inputs import read_inputs
from hivmodels.models.joint.layout import JointLayout, lay_out
from hivmodels.models.joint.options import JointKeywords, JointOptions
from hivmodels.results.assembly import Run
from hivmodels.results.fit import Fit
from hivmodels.sources import SOURCES, Source


class Joint(StagedModel[JointOptions, JointLayout]):
    """Incidence by site, sex, age and year, from any of its sources of data at once.

    It needs data that measure prevalence or incidence. Each table is a path, a DataFrame, a `Table` or a list of
    them. docs/joint.md gives the model.

    Parameters
    ----------
    survey
        Household surveys: a row for each person, counts or published prevalence, with any recency results.
    anc
        HIV among pregnant women, from antenatal surveys, sentinel clinics or routine reports, with any
        `known_positive`, `known_negative`, `already_on_art` and `clinic`. Its bias is estimated.
    cohort
        `seroconversions` and `person_years` among people without HIV.
    incidence
        Published `incidence`, per person-year, with `std_error`, or `ci_lower` and `ci_upper`. Do not give it beside
        the recency results from which it was made.
    deaths
        `deaths` and `person_years` among people with HIV.
    coverage
        ART coverage: the number `on_art` among the `positive`, or the proportion `art_coverage`.
    art_numbers
        The number of adults `on_art` on each date, by place of treatment. It needs a `population`.
    excess_mortality
        Deaths per person-year among people with HIV, beyond background mortality, taken as given. By default, it is
        worked out from the stages of infection and ART coverage.
    sources
        Data of your own kinds, each a `Source` with its table.

    Examples
    --------
    >>> model = hm.Joint("survey.csv", anc="anc.csv", coverage="art.csv", ages=(15, 50))
    >>> fit = model.fit(seed=1)
    >>> fit.change(2010, 2020)
    """

    name = "joint"
    title = "HIV incidence by age and year, from all sources"
    citation = "The cohort equation of Mahiane GS, Ouifki R, Brand H, Delva W, Welte A (2012). PLoS ONE 7(9): e44377."
    options_class = JointOptions
    reading_options = ("ages", "screening")
    fit_class = JointFit
    _uses = Uses("numbers", extends_coverage=True)
    sampler_defaults = {"max_target_accept": 0.996}
    _stages = Stages(read=read_inputs, lay_out=lay_out, graph=graph, estimates=estimates, text=text, example=example)

    def __init__(
        self,
        survey: TableLike | None = None,
        *,
        assay: AssayLike | None = None,
        anc: TableLike | None = None,
        cohort: TableLike | None = None,
        incidence: TableLike | None = None,
        deaths: TableLike | None = None,
        coverage: TableLike | None = None,
        art_numbers: TableLike | None = None,
        excess_mortality: TableLike | None = None,
        population: TableLike | None = None,
        sites: TableLike | None = None,
        boundaries: TableLike | None = None,
        neighbours: TableLike | None = None,
        sources: Sequence[Source] = (),
        priors: Mapping[str, PriorLike] | None = None,
        sampler: Mapping[str, Any] | None = None,
        **options: Unpack[JointKeywords],
    ) -> None:
        self._own_sources = own_sources.checked(sources, self._tables_among(locals()))
        super().__init__(locals(), {source.name: source.table for source in self._own_sources})
        # The model may be sent to other processes, and must not take anyone's records with it.
        self._own_sources = [source.without_table() for source in self._own_sources]

    def _read(self, sources: Sources) -> Inputs:
        return read_inputs(sources, self.options, self.log, self._own_sources)

    def _lay_out(self, analysis: Analysis[JointOptions]) -> JointLayout:
        return lay_out(analysis, self._own_sources)

    def _inputs_of_site(self, site: str) -> Inputs:
        observed = {source.table_name for source in (*SOURCES, *self._own_sources)}
        return inputs_of_site(self.inputs, site, self.log, observed=observed)

    def _as_fit(self, run: Run) -> Fit:
        fit, own = super()._as_fit(run), {source.name for source in self._own_sources}
        if saved := [own_sources.as_saved(source) for source in self.layout.sources if source.name in own]:
            fit.about["sources"] = saved
        return fit

    def _recall(self, about: Mapping[str, Any]) -> None:
        if "assumptions" not in self.options.model_fields_set:
            # A result that does not record them was fitted without them.
            self.options = self.options.replace(assumptions=False)
        self._own_sources = [own_sources.restored(saved) for saved in about.get("sources", ())]
