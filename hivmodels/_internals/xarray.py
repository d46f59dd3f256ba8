"""xarray's indexing adapters. Its guide to writing a backend uses them, but they are not in its public interface."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from xarray.backends import BackendArray


def on_first_read(compute: Callable[[], np.ndarray], shape: tuple[int, ...]) -> Any:
    """Floats for a variable, computed when they are read; or now, if this xarray cannot wait."""
    try:
        from xarray.core.indexing import IndexingSupport, LazilyIndexedArray, explicit_indexing_adapter  # noqa: F401
    except ImportError:
        return compute().reshape(shape)
    return LazilyIndexedArray(_OnFirstRead(compute, shape))


class _OnFirstRead(BackendArray):
    def __init__(self, compute: Callable[[], np.ndarray], shape: tuple[int, ...]) -> None:
        self._compute, self.shape, self.dtype = compute, shape, np.dtype(float)

    def __getitem__(self, key: Any) -> np.ndarray:
        from xarray.core import indexing

        values = self._compute().reshape(self.shape)
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, values.__getitem__)

    def __deepcopy__(self, memo: Any) -> "_OnFirstRead":
        return self

    def __reduce__(self) -> Any:
        """A PyMC model does not pickle, so the values travel in its place."""
        return _OnFirstRead, (partial(np.asarray, self._compute()), self.shape)
