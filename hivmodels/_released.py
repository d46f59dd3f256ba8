"""All that is kept only so that programs written against earlier releases go on working."""

import sys
from collections.abc import Iterable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# The modules that the manual named, or in which the API reference placed a public name, and where each is now.
MOVED = {
    "assessment": "results.assessment",
    "comparison": "results.comparison",
    "data.rules": "data.tables.rule",
    "data.table": "data.tables.table",
    "fit": "results.fit",
    "inference.diagnostics": "inference.checks.convergence",
    "inference.evidence": "results.evidence",
    "inference.maximum_likelihood": "inference.samplers.maximum_likelihood",
    "inference.sampling": "inference.samplers.sampling",
    "models.art_access.result": "models.art_access.fit",
    "models.calibration.result": "models.calibration.fit",
    "models.recency.sensitivity": "models.recency.fit",
}


class _MovedModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        return ModuleSpec(name, self) if package == "hivmodels" and module in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(f"hivmodels.{MOVED[module.__name__.partition('.')[2]]}")


def forward_moved_modules() -> None:
    sys.meta_path.append(_MovedModules())


class AttributeHooks:
    """Lays out a model that has no `_lay_out` of its own.

    Its `_prepare` sets the attributes `hierarchy`, `sexes` and `site_parameters`, and the other hooks read them.
    """

    def _prepare(self) -> None:
        raise NotImplementedError(f"{type(self).__name__} needs a method _lay_out, which returns its Layout.")

    def _pool(self: Any, sites: Iterable[str]) -> Any:
        return self._analysis({}, None).pool(sites)

    def _prior_slots(self) -> dict[str, Any]:
        return {}

    def _check_priors(self) -> None:
        pass

    def _coords(self) -> dict[str, Any]:
        return {}

    def _sampler_for_data(self) -> dict[str, Any]:
        return {}

    def _cautions(self, estimates: Any, draws: Any) -> list[str]:
        return []

    def _layout_from_hooks(self: Any, analysis: Any) -> dict[str, Any]:
        self._prepare()
        self.priors = analysis.priors(self.hierarchy, self.sexes, self.site_parameters, self._prior_slots())
        self._check_priors()
        attributes = {name: getattr(self, name) for name in ("hierarchy", "sexes", "site_parameters", "priors")}
        return attributes | {"coords": self._coords(), "sampler": self._sampler_for_data()}


class overridable:
    """A property that an attribute of the same name replaces, since such a model may set any attribute."""

    def __init__(self, getter: Any) -> None:
        self._getter, self.__doc__ = getter, getter.__doc__

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        return self if instance is None else self._getter(instance)
