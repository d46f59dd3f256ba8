"""The options that every model has."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, TypedDict

import numpy as np
from pydantic import AfterValidator, Field, field_validator

from hivmodels.components.hiv_test import Ascertainment, HIVTest
from hivmodels.components.mortality import MortalityModel
from hivmodels.components.pooling import Pooling
from hivmodels.epi.survival import Medians
from hivmodels.report.options import ReportOptions
from hivmodels.settings import Settings, meanings

_AGE_OPTIONS = ("ages", "incidence_ages", "bands", "conventional_bands")


def _youngest_first(medians: Medians) -> Medians:
    if any(later[0] <= earlier[0] for earlier, later in pairwise(medians)) or any(years <= 0 for _, years in medians):
        raise ValueError("give pairs of [age at infection, median years above zero], youngest first.")
    return medians


MediansByAge = Annotated[tuple[tuple[float, float], ...], Field(min_length=1), AfterValidator(_youngest_first)]


class Options(Settings):
    """The options of every model. Subclass it for a model of your own, and set that model's `options_class`.

    The docstring under a field is its description, which `help` and the printed model show.

    Examples
    --------
    >>> class MyOptions(Options):
    ...     knots: int = 4
    """

    title: str | None = None
    """Heads the printed table and the report. By default, the model's own title."""
    interval: float = Field(default=0.95, gt=0, lt=1)
    """The probability of the equal-tailed credible intervals."""
    pooling: Pooling = Field(default_factory=Pooling)
    """How [sites borrow from each other](districts.md): a `Pooling`, its keys, or its `kind` alone."""
    only_site: str | None = None
    """Fits this site alone. By default, every site is fitted."""
    report: ReportOptions = Field(default_factory=ReportOptions)
    """The [target, priority group and threshold](report.md) of the report. They can change without a refit."""

    @field_validator("pooling", mode="before")
    @classmethod
    def _kind_alone(cls, pooling: Any) -> Any:
        return {"kind": pooling} if isinstance(pooling, str) else pooling


class Keywords(TypedDict, total=False):
    """The options as editors and type checkers see them. Each class of options has such a twin, with the same keys."""

    title: str | None
    interval: float
    pooling: Pooling | Literal["none", "partial", "complete"] | Mapping[str, Any]
    only_site: str | None
    report: ReportOptions | Mapping[str, Any]


class AgeKeywords(Keywords, total=False):
    ages: Sequence[float] | None
    bands: Sequence[Sequence[float]] | None


class SurveyOptions(Options):
    """The options of the models that can allow for errors in a survey's HIV results: see docs/surveys.md."""

    hiv_test: HIVTest | None = None
    """The [sensitivity and specificity](surveys.md#errors-of-the-hiv-test) of the survey's HIV test. By default, every
    result is right.
    """
    response_ratio: float | None = Field(default=None, ge=0.1, le=10)
    """The chance that a person with HIV has a result in the survey, over that for a person without HIV. By default,
    [non-response](surveys.md#non-response) does not depend on HIV status.
    """

    @property
    def ascertainment(self) -> Ascertainment:
        return Ascertainment("hiv_test", self.hiv_test, self.response_ratio)


class SurveyKeywords(AgeKeywords, total=False):
    hiv_test: HIVTest | Mapping[str, float] | None
    response_ratio: float | None


_Year = Annotated[float, Field(ge=1900, le=2200)]


class MortalityOptions(SurveyOptions):
    """The options of the models that can work out excess mortality: see docs/mortality.md."""

    mortality_model: MortalityModel | None = None
    """How [excess mortality](mortality.md) is worked out: `"stages"` of infection, or `"weibull"` survival. By default,
    `"stages"`, unless a prior of the Weibull model is given or the stages have no part to play.
    """
    median_survival_by_age: MediansByAge | None = None
    """Pairs of age at infection and median years of untreated survival, youngest first. By default, 13.3, 11.0, 9.3 and
    8.2 years at ages 20, 30, 40 and 50, from Spectrum's default CD4 rates; with `"weibull"`, the medians of Todd et
    al. (2007).
    """
    art_start: _Year | None = None
    """The year in which ART began. By default, 2003, unless the table of coverage shows otherwise."""
    epidemic_start: _Year | None = None
    """The year in which new infections reached a tenth of their peak. By default, 1985, as in Spectrum's Malawi and
    Botswana.
    """


class MortalityKeywords(SurveyKeywords, total=False):
    mortality_model: MortalityModel | None
    median_survival_by_age: Sequence[Sequence[float]] | None
    art_start: float | None
    epidemic_start: float | None


def options_in_words(options: Options, settled: Mapping[str, Any]) -> Iterator[str]:
    """Each option with its value and its meaning. The `settled` values are those chosen for options left open."""
    values = options.model_dump(mode="json", fallback=str) | dict(settled)
    for key, text in meanings(type(options)):
        name, _, inner = key.partition(".")
        # A group of keys, such as `pooling`, is shown key by key if it is set, and as one line if not.
        if not inner or isinstance(values[name], dict):
            value = values[name].get(inner) if inner else values.get(name)
            if not isinstance(getattr(options, key, None), Settings):
                yield f"{key}{' (not set)' if value is None else ' = ' + json.dumps(value, ensure_ascii=False)}: {text}"


def short_range_warnings(options: Options) -> Iterator[str]:
    """Epidemiologists write 15-49 for the ages that an option gives as [15, 50]."""
    for name in _AGE_OPTIONS:
        # A user's own model may give the name another meaning.
        given = np.array(getattr(options, name, None) or (), object)
        for start, end in given.reshape(-1, 2) if given.shape[-1:] == (2,) else ():
            if isinstance(end, float) and start % 5 == 0 and end % 5 == 4:
                yield (
                    f"options.{name}: [{start:g}, {end:g}] ends on the {end:g}th birthday, and so means ages "
                    f"{start:g}-{end - 1:g}. For ages {start:g}-{end:g}, write [{start:g}, {end + 1:g}]."
                )
                break
