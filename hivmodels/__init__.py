"""Bayesian estimates of HIV incidence from survey data."""

import ast
import inspect
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from hivmodels._released import forward_moved_modules
from hivmodels._version import __version__ as __version__
from hivmodels.models import MODELS

if TYPE_CHECKING:
    # The public names. Editors and type checkers see these imports. At run time each is made on first use, by
    # `__getattr__`, so that `hivmodels --help` starts at once.
    from hivmodels import toolkit as toolkit
    from hivmodels.batches import batch as batch
    from hivmodels.components.assay import Assay as Assay
    from hivmodels.components.assays import Assays as Assays
    from hivmodels.components.pooling import Pooling as Pooling
    from hivmodels.components.priors import Prior as Prior
    from hivmodels.data.publishers.spectrum.tables import read_spectrum as read_spectrum
    from hivmodels.data.survey.histories import Screening as Screening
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
    from hivmodels.models.risk_factors import RiskFactors as RiskFactors
    from hivmodels.models.trial import Trial as Trial
    from hivmodels.models.two_surveys import TwoSurveys as TwoSurveys
    from hivmodels.models.two_surveys import incidence_by_mortality as incidence_by_mortality
    from hivmodels.models.two_surveys import incidence_by_survival as incidence_by_survival
    from hivmodels.results.comparison import compare as compare
    from hivmodels.results.contrast import contrast as contrast
    from hivmodels.results.evidence import bayes_factors as bayes_factors
    from hivmodels.results.fit import Fit as Fit
    from hivmodels.sources import Source as Source
    from hivmodels.spec import from_spec as from_spec


def _public_names() -> dict[str, str]:
    """The module of each name in the list above, and of each model."""
    (listing,) = (node for node in ast.parse(inspect.getsource(sys.modules[__name__])).body if isinstance(node, ast.If))
    imports = (node for node in listing.body if isinstance(node, ast.ImportFrom) and node.module != __name__)
    found = {alias.name: str(node.module) for node in imports for alias in node.names}
    return found | {class_name: f"hivmodels.models.{name}" for name, class_name in MODELS.items()}


_PUBLIC = _public_names()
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
