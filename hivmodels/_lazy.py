"""PyMC and PyTensor, imported on first use: reading and checking a model must not wait for them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pymc.model.core import Model as PyMCModel
    from pytensor.tensor.variable import TensorVariable as Tensor
else:
    PyMCModel = Tensor = Any

__all__ = ["PyMCModel", "Tensor", "az", "pm", "pt", "pytensor"]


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
