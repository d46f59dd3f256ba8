"""The kinds of data, one to a file, and the registry of them."""

from hivmodels.sources.anc import Antenatal, AntenatalArt
from hivmodels.sources.art_numbers import ArtNumbers
from hivmodels.sources.cascade import CASCADE
from hivmodels.sources.cohort import Cohort
from hivmodels.sources.coverage import Coverage
from hivmodels.sources.deaths import Deaths
from hivmodels.sources.incidence import PublishedIncidence
from hivmodels.sources.recency import RecencyResults
from hivmodels.sources.source import Source
from hivmodels.sources.survey import SurveyPrevalence

# The first that an analysis has names the sites, and weights the averages unless there is a population table.
SOURCES: tuple[Source, ...] = (
    SurveyPrevalence(),
    RecencyResults(),
    Cohort(),
    Antenatal(),
    PublishedIncidence(),
    Deaths(),
    Coverage(),
    *CASCADE,
    AntenatalArt(),
    ArtNumbers(),
)

__all__ = [
    "SOURCES",
    "Antenatal",
    "AntenatalArt",
    "ArtNumbers",
    "Cohort",
    "Coverage",
    "Deaths",
    "PublishedIncidence",
    "RecencyResults",
    "Source",
    "SurveyPrevalence",
]
