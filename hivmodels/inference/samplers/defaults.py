"""The sampler's settings where the user gives none."""

from collections.abc import Mapping
from typing import Any

from hivmodels.components.pooling import SiteHierarchy
from hivmodels.data import limits
from hivmodels.inference.samplers.settings import Sampler

# nutpie's chains can be extended, so they start with 500 draws and add more if the ESS is low.
_SHORT_START = {"draws": 500, "tune": 400, "mass_matrix": "by_site", "max_target_accept": 0.99}
_MOST_DRAWS, _TUNE_FROM_MODE = 8000, 240


def with_defaults(given: Sampler, of_model: Mapping[str, Any], hierarchy: SiteHierarchy) -> Sampler:
    """What the user gave comes first, then what suits the model, and then what suits its sites."""
    defaults = dict(of_model)
    if given.backend in ("nutpie", "nutpie_pytensor"):
        most = min(_MOST_DRAWS, limits.most_draws(len(hierarchy.sites), given.chains))
        defaults = _SHORT_START | {"max_draws": most} | hierarchy.sampler | defaults
    else:
        # A model's number of draws is only where its chains first stop, and these cannot go on.
        defaults.pop("draws", None)
    stated = given.model_dump(exclude_unset=True)
    chosen = Sampler(**defaults | stated)
    if (chosen.backend, chosen.mass_matrix, chosen.start) == ("nutpie", "by_site", "mode"):
        defaults["tune"] = _TUNE_FROM_MODE
    return Sampler(**defaults).replace(**stated)
