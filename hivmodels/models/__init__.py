"""The registry: each model's name in a spec, which is also its folder here, and its class."""

from functools import partial
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hivmodels.errors import Fault, InputError, unknown

if TYPE_CHECKING:
    from hivmodels.results.fit import Fit

MODELS = {
    # Grebe et al. 2018
    "recency": "Recency",
    # Grebe et al. 2018, Appendix 1
    "calibration": "Calibration",
    # Mossong et al. 2013
    "catalytic": "Catalytic",
    # Clark, Thomas and Bao 2010
    "ccmpp": "CCMPP",
    # Hallett et al. 2008
    "two_surveys": "TwoSurveys",
    # Johnson and Boulle 2011
    "art_access": "ArtAccess",
    # Our own
    "joint": "Joint",
    "risk_factors": "RiskFactors",
    # Gao et al. 2021
    "trial": "Trial",
    # Riebler et al. 2016
    "prevalence": "Prevalence",
}


def model_class(name: str) -> Any:
    if not isinstance(name, str) or name not in MODELS:
        raise InputError(Fault(unknown("model", name, MODELS), "model"))
    return getattr(import_module(f"hivmodels.models.{name}"), MODELS[name])


def load(folder: str | PathLike[str]) -> "Fit":
    """Reopens a saved fit. It needs none of the files that were fitted.

    Parameters
    ----------
    folder
        One that `Fit.save` or the command line wrote.

    Examples
    --------
    >>> fit = hm.load("out")
    """
    from hivmodels.results import storage
    from hivmodels.results.fit import Fit

    saved = storage.read(Path(folder))
    # The numbers of a user's own model open too; only what needs the model itself is refused.
    fit_class = model_class(saved["spec"]["model"]).fit_class if saved["spec"]["model"] in MODELS else Fit
    return fit_class(**saved, make_model=partial(_restore, saved))


def _restore(saved: dict[str, Any]) -> Any:
    return model_class(saved["spec"]["model"]).restore(saved["spec"], saved["about"], saved["inputs"])
