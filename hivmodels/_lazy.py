"""PyMC and PyTensor, imported on first use: reading and checking a model must not wait for them."""

from importlib import import_module
from typing import Any, TypeAlias

Tensor: TypeAlias = Any


class _LazyModule:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        return getattr(import_module(self._name), attribute)


az: Any = _LazyModule("arviz")
pm: Any = _LazyModule("pymc")
pt: Any = _LazyModule("pytensor.tensor")
pytensor: Any = _LazyModule("pytensor")
