"""The random numbers of a fit, which depend on its data as well as its seed."""

import hashlib
from collections.abc import Mapping

import numpy as np
import pandas as pd

from hivmodels._lazy import PyMCModel
from hivmodels.components.likelihoods import observations


def stream_of(seed: int, built: PyMCModel, inputs: Mapping[str, pd.DataFrame]) -> int:
    """The number from which a fit's sampler and all its other random numbers start.

    From the seed alone, the draws of fits to two groups would rise and fall together, and a ratio of the two would
    have too narrow an interval. The data are the rows that the likelihood sees, since options can select them from
    the inputs. The inputs serve for a model that records no such rows.
    """
    tables = {name: seen.rows[["events", "size"]] for name, seen in observations(built).items()} or inputs
    digest = hashlib.sha256(str(seed).encode())
    for name in sorted(tables):
        numbers = tables[name].infer_objects().select_dtypes(["number", "bool"]).to_numpy(float, na_value=np.nan)
        # Single precision hides the last digits, in which one computer's weighted counts differ from another's.
        digest.update((np.nan_to_num(numbers, nan=-1.0, posinf=np.inf, neginf=-np.inf) + 0.0).astype("<f4").tobytes())
    return int.from_bytes(digest.digest()[:6])
