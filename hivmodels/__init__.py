"""Bayesian estimates of HIV incidence from survey data."""

from importlib import import_module
from typing import Any

from hivmodels._version import __version__
from hivmodels.models import MODELS

# Imported on first use, so that `hivmodels --help` starts at once.
_BY_MODULE = {
    "batches": ["batch"],
    "comparison": ["compare"],
    "components.assay": ["Assay"],
    "components.pooling": ["Pooling"],
    "components.priors": ["Prior"],
    "data.rules": ["Rule"],
    "data.table": ["Table"],
    "errors": ["FitWarning", "InputError"],
    "fit": ["Fit"],
    "inference.evidence": ["bayes_factors"],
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
    "spec": ["from_spec"],
}
_PUBLIC = {name: f"hivmodels.{module}" for module, names in _BY_MODULE.items() for name in names}
_PUBLIC |= {class_name: f"hivmodels.models.{name}" for name, class_name in MODELS.items()}

__all__ = ["__version__"]
__all__.extend(sorted(_PUBLIC))


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'hivmodels' has no attribute {name!r}")
    return getattr(import_module(_PUBLIC[name]), name)


def __dir__() -> list[str]:
    return __all__
