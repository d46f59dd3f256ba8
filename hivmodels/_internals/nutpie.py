"""nutpie's private names: its model of two C callbacks, and the statistics in its raw trace."""

import ctypes
import dataclasses
from collections.abc import Callable, Iterable
from types import SimpleNamespace
from typing import Any

import numpy as np
import nutpie
import pyarrow

from hivmodels._internals import assuming

# nutpie calls this with each draw, before it records the draw's statistics. It takes the number of parameters, the
# number of values to keep, the point, where to put those values, and the header. A status below zero stops the chain.
AFTER_EACH_DRAW = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_uint64, ctypes.c_uint64, *[ctypes.c_void_p] * 3)


def start_chain(
    log_density: Any, after_each_draw: Any, first_point: Callable[[int], np.ndarray], size: int, **settings: Any
) -> Any:
    """One chain, in a thread of its own. `log_density` has the `address` of a C function, and its `header`."""
    keep = ctypes.cast(after_each_draw, ctypes.c_void_p).value
    fields = {
        "compiled_logp_func": SimpleNamespace(address=log_density.address, keeps_alive=log_density),
        "compiled_expand_func": SimpleNamespace(address=keep, keeps_alive=after_each_draw),
        "initial_point_func": first_point,
        "user_data": log_density.header,
        "shape_info": (["unused"], [slice(0, 1)], [(1,)]),
        "n_expanded": 1,
        "_n_dim": size,
        "_shapes": {"unused": (1,)},
        "_coords": {},
        "dims": {},
    }
    with assuming("nutpie's compiled model"):
        from nutpie.compile_pymc import CompiledPyMCModel

        others: dict[str, Any] = {field.name: None for field in dataclasses.fields(CompiledPyMCModel)}
        others |= {name: [] for name in others.keys() & {"reparameterized_names"}}
        model = CompiledPyMCModel(**others | fields)
        return nutpie.sample(
            model, chains=1, cores=1, return_raw_trace=True, progress_bar=False, blocking=False, **settings
        )


def statistics_of(chain: Any, names: Iterable[str], start: int, count: int) -> dict[str, np.ndarray]:
    """Those of `count` iterations of a running chain, counted from the start of its warm-up."""
    with assuming("nutpie's raw trace"):
        (recorded,) = chain.inspect().get_arrow_trace()[1]
        rows = pyarrow.record_batch(recorded).slice(start, count)
        if len(rows) != count:
            raise ValueError(f"it has {len(rows)} draws, not {count}")
        return {name: np.array(rows[name]) for name in names}
