"""Bayesian estimates of HIV incidence from survey data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hivmodels._released import forward_moved_modules
from hivmodels._version import __version__ as __version__
from hivmodels.models import MODELS

if TYPE_CHECKING:
    # The same names, for editors and type checkers.
    from hivmodels import toolkit as toolkit
    from hivmodels.batches import batch as batch
    from hivmodels.components.assay import Assay as Assay
    from hivmodels.components.pooling import Pooling as Pooling
    from hivmodels.components.priors import Prior as Prior
    from hivmodels.data.publishers.spectrum.tables import read_spectrum as read_spectrum
    from hivmodels.data.tables.rule import Rule as Rule
    from hivmodels.data.tables.sources import read_dhs as read_dhs
    from hivmodels.data.tables.sources import read_phia as read_phia
    from hivmodels.data.tables.table import Table as Table
    from hivmodels.errors import FitWarning as FitWarning
    from hivmodels.errors import InputError as InputError
    from hivmodels.models import load as load
    from hivmodels.models.art_access import ArtAccess as ArtAccess
    from hivmodels.models.base import Model as Model
    from hivmodels.models.calibration import Calibration as Calibration
    from hivmodels.models.calibration import SurveyPlan as SurveyPlan
    from hivmodels.models.calibration import incidence_difference as incidence_difference
    from hivmodels.models.calibration import incidence_from_counts as incidence_from_counts
    from hivmodels.models.calibration import incidence_from_proportions as incidence_from_proportions
    from hivmodels.models.calibration import rank_rules as rank_rules
    from hivmodels.models.catalytic import Catalytic as Catalytic
    from hivmodels.models.catalytic import observed_incidence as observed_incidence
    from hivmodels.models.ccmpp import CCMPP as CCMPP
    from hivmodels.models.ccmpp import Projection as Projection
    from hivmodels.models.joint import Joint as Joint
    from hivmodels.models.prevalence import Prevalence as Prevalence
    from hivmodels.models.recency import Recency as Recency
    from hivmodels.models.two_surveys import TwoSurveys as TwoSurveys
    from hivmodels.models.two_surveys import incidence_by_mortality as incidence_by_mortality
    from hivmodels.models.two_surveys import incidence_by_survival as incidence_by_survival
    from hivmodels.results.comparison import compare as compare
    from hivmodels.results.evidence import bayes_factors as bayes_factors
    from hivmodels.results.fit import Fit as Fit
    from hivmodels.sources import Source as Source
    from hivmodels.spec import from_spec as from_spec

# Imported on first use, so that `hivmodels --help` starts at once.
_BY_MODULE = {
    "batches": ["batch"],
    "results.comparison": ["compare"],
    "components.assay": ["Assay"],
    "components.pooling": ["Pooling"],
    "components.priors": ["Prior"],
    "data.publishers.spectrum.tables": ["read_spectrum"],
    "data.tables.sources": ["read_dhs", "read_phia"],
    "data.tables.rule": ["Rule"],
    "data.tables.table": ["Table"],
    "errors": ["FitWarning", "InputError"],
    "results.fit": ["Fit"],
    "results.evidence": ["bayes_factors"],
    "models": ["load"],
    "models.base": ["Model"],
    "models.calibration": [
        "SurveyPlan",
        "incidence_difference",
        "incidence_from_counts",
        "incidence_from_proportions",
        "rank_rules",
    ],
    "models.catalytic": ["observed_incidence"],
    "models.ccmpp": ["Projection"],
    "models.two_surveys": ["incidence_by_mortality", "incidence_by_survival"],
    "sources": ["Source"],
    "spec": ["from_spec"],
}
_PUBLIC = {name: f"hivmodels.{module}" for module, names in _BY_MODULE.items() for name in names}
_PUBLIC |= {class_name: f"hivmodels.models.{name}" for name, class_name in MODELS.items()}

forward_moved_modules()

__all__ = ["__version__"]
__all__.extend(sorted(_PUBLIC))


def __getattr__(name: str) -> Any:
    if name == "toolkit":
        return import_module("hivmodels.toolkit")
    if name not in _PUBLIC:
        raise AttributeError(f"module 'hivmodels' has no attribute {name!r}")
    return getattr(import_module(_PUBLIC[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "toolkit"]
