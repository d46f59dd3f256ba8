"""Bayesian estimates of HIV incidence from survey data."""

from importlib import import_module
from typing import Any

from hivmodels._version import __version__
from hivmodels.models import MODELS

# Imported on first use, so that `hivmodels --help` starts at once.
_PUBLIC = {
    "Assay": "hivmodels.components.assay",
    "Fit": "hivmodels.fit",
    "FitWarning": "hivmodels.errors",
    "InputError": "hivmodels.errors",
    "Model": "hivmodels.models.base",
    "Pooling": "hivmodels.components.pooling",
    "Prior": "hivmodels.components.priors",
    "Table": "hivmodels.data.table",
    "batch": "hivmodels.batches",
    "compare": "hivmodels.comparison",
    "from_spec": "hivmodels.spec",
    "load": "hivmodels.models",
    **{class_name: f"hivmodels.models.{name}" for name, class_name in MODELS.items()},
}

__all__ = ["__version__"]
__all__.extend(sorted(_PUBLIC))


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'hivmodels' has no attribute {name!r}")
    return getattr(import_module(_PUBLIC[name]), name)


def __dir__() -> list[str]:
    return __all__
