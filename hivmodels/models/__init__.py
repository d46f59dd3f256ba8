"""The registry: each model's name in a spec, which is also its folder here, and its class."""

from importlib import import_module
from typing import Any

from hivmodels.errors import Fault, InputError, unknown

MODELS = {
    # Grebe et al. 2018
    "recency": "Recency",
    # Grebe et al. 2018, Appendix 1
    # Mossong et al. 2013
    # Clark, Thomas and Bao 2010
    # Hallett et al. 2008
    # Johnson and Boulle 2011
}


def model_class(name: str) -> Any:
    if not isinstance(name, str) or name not in MODELS:
        raise InputError(Fault(unknown("model", name, MODELS), "model"))
    return getattr(import_module(f"hivmodels.models.{name}"), MODELS[name])
