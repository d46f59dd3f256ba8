"""What is public: the API reference shows it, and tests/pinned/interface.txt holds it fixed."""

import dataclasses
import inspect
from contextlib import suppress
from functools import cached_property
from typing import Any

from pydantic import BaseModel

import hivmodels as hm
from hivmodels.components.pooling import SiteHierarchy
from hivmodels.components.priors import Priors
from hivmodels.data.population import Frame
from hivmodels.models import MODELS

# Members that the layers use on each other. They have no underscore, but are not for users.
_INTERNAL = {
    "Assay": "check prior_slots variables warnings",
    "Check": "age_axis words",
    "Diagnostics": "from_dict",
    "Fit": "about groups inputs make_model marked marked_estimates plotted require_no_extensions sites total_label "
    "without_forecasts",
    "Incidence": "shares sides",
    "Model": "age_axis citation derive derive_average derive_unseen fit_class headline is_by_area options_class "
    "reading_options restore sampler_defaults title with_changes",
    "Pooling": "columns",
    "Prior": "alternative draw is_fixed of stretched support variable",
    "Quantity": "may_be_negative",
    "Rule": "describe markers with_thresholds",
    "Source": "as_coverage described estimates fitted_to observe prior_slots read schema select "
    "sets_the_grid table_name without_table",
    "Table": "label",
}
# The toolkit's classes serve the package's own models too, so only these of their members are public.
_IN_TOOLKIT = {
    "AgeCurve": "basis",
    "Analysis": "frame inputs options pool priors",
    "Draws": "posterior rng",
    "Epidemic": "mean parameter total",
    "Frame": "people_in quadrature",
    "IncidenceRegression": "averages build coords methods people prior_slots sample standardised warnings",
    "Layout": "coords hierarchy priors sexes site_parameters",
    "Priors": "variable",
    "SiteHierarchy": "describe variable",
}
# The methods that a model of one's own writes.
HOOKS = ("_read", "_lay_out", "_build", "derive", "_methods", "_warnings")
# The classes of the toolkit that a model is handed, and never makes.
HANDED = (hm.toolkit.Analysis, hm.toolkit.Draws, hm.toolkit.Epidemic, Frame, Priors, SiteHierarchy)


def toolkit() -> dict[str, Any]:
    """Its classes and functions."""
    found = {name: getattr(hm.toolkit, name) for name in hm.toolkit.__all__} | {kind.__name__: kind for kind in HANDED}
    return {name: found[name] for name in sorted(found) if callable(found[name])}


def documented() -> dict[str, Any]:
    return exported() | returned() | toolkit()


def exported() -> dict[str, Any]:
    return {name: getattr(hm, name) for name in hm.__all__ if not name.startswith("_")}


def returned() -> dict[str, type]:
    """The classes that users are handed but never import."""
    found: dict[str, type] = {}
    waiting = [*exported().values(), *(getattr(hm, model).fit_class for model in MODELS.values())]
    while waiting:
        item = waiting.pop()
        if inspect.isclass(item) and item not in exported().values():
            found[item.__name__] = item
        for member in members(item).values() if inspect.isclass(item) else [item]:
            waiting += [kind for kind in _classes_given_by(member) if kind.__name__ not in found | exported()]
    return dict(sorted(found.items()))


def members(kind: type) -> dict[str, Any]:
    """A class's methods, properties and dataclass fields, without those that a public parent already shows."""
    parents = [parent for parent in kind.__mro__[1:] if parent in exported().values()]
    ours = [own for own in reversed(kind.__mro__) if _is_ours(own)]
    found = {name: member for own in ours for name, member in vars(own).items() if _is_behaviour(member)}
    if dataclasses.is_dataclass(kind):
        found |= {field.name: field for field in dataclasses.fields(kind)}
    hidden = {name for own in ours for name in _INTERNAL.get(own.__name__, "").split()}
    hidden |= {name for parent in parents for name, member in members(parent).items() if member is found.get(name)}
    hidden |= found.keys() - set(_IN_TOOLKIT.get(kind.__name__, "").split() or found)
    if issubclass(kind, BaseModel):
        hidden |= set(dir(BaseModel))
    return {name: found[name] for name in sorted(found.keys() - hidden) if not name.startswith("_")}


def _is_ours(kind: Any) -> bool:
    return inspect.isclass(kind) and kind.__module__.startswith("hivmodels")


def _is_behaviour(member: Any) -> bool:
    return inspect.isfunction(member) or isinstance(member, classmethod | staticmethod | property | cached_property)


def _classes_given_by(member: Any) -> list[type]:
    if isinstance(member, dataclasses.Field):
        annotation = member.type
    else:
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        annotation = inspect.unwrap(function).__annotations__.get("return")
        # A name that is imported only for type checkers is another package's.
        with suppress(NameError):
            if isinstance(annotation, str):
                annotation = eval(annotation, inspect.unwrap(function).__globals__)
    return [kind for kind in (annotation, *getattr(annotation, "__args__", ())) if _is_ours(kind)]
