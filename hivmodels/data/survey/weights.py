"""Which weights are on one scale, and so may be compared."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hivmodels.data.log import DataLog

# A design seldom leaves a gap this wide between the mean weights of two sites, and a change of units does.
_OTHER_SCALE = 50
# The usual means of normalised weights. DHS files hold theirs times a million.
_USUAL_MEANS = (1, 1e6)


def is_normalised(mean_weights: np.ndarray) -> np.ndarray:
    return np.asarray(np.isclose(mean_weights[:, None], _USUAL_MEANS, rtol=0.05).any(axis=1))


def scale_classes(mean_weights: np.ndarray) -> np.ndarray:
    """Numbers the scales from 0, lightest first."""
    distinct, position = np.unique(mean_weights, return_inverse=True)
    return np.append(0, np.cumsum(distinct[1:] > _OTHER_SCALE * distinct[:-1]))[position]


def with_scales(rows: pd.DataFrame, name: str, log: DataLog) -> pd.DataFrame:
    """Adds `scale`, a number shared by the rows whose weights can be compared.

    Those are the rows of one survey, if the user named it or files link its sites, unless their sizes say otherwise.
    """
    if (rows.weight == 1).all():
        return rows.assign(scale=rows.survey)
    groups = rows.assign(mass=rows.weight * rows.trials).groupby(["survey", "site", "part"])
    parts = groups.agg(mass=("mass", "sum"), people=("trials", "sum"), is_named=("is_named", "first")).reset_index()
    factor = _within_sites(parts, name, log)
    parts["mass"] *= factor
    visit, file = (parts.groupby(["survey", key]).ngroup().to_numpy() for key in ("site", "part"))
    file = parts.assign(file=np.where(parts.is_named, -1, file)).groupby(["survey", "file"]).ngroup().to_numpy()
    links = sparse.csr_array((np.ones(len(parts)), (visit, file)))
    parts["linked"] = connected_components(links.T @ links)[1][file]
    sums = parts.groupby(visit)[["mass", "people"]].transform("sum")
    classes = (sums.mass / sums.people).groupby(parts.linked).transform(lambda means: scale_classes(means.to_numpy()))
    is_vouched_for = parts.is_named & (parts.groupby("survey").part.transform("nunique") == 1)
    scale = parts.assign(kind=classes.mask(is_vouched_for, 0)).groupby(["linked", "kind"]).ngroup().to_numpy()
    own = groups.ngroup().to_numpy()
    return rows.assign(weight=rows.weight * factor[own], scale=scale[own])


def _within_sites(parts: pd.DataFrame, name: str, log: DataLog) -> np.ndarray:
    """What brings the files of a survey to one scale where they share a site, as files of women and of men do."""
    means = (parts.mass / parts.people).groupby([parts.survey, parts.site])
    differ = means.transform("max") > _OTHER_SCALE * means.transform("min")
    if not differ.any():
        return np.ones(len(parts))
    log.warn(
        f"{name}: the files of one survey have weights on different scales (they average "
        f"{means.transform('min')[differ].iloc[0]:,.4g} and {means.transform('max')[differ].iloc[0]:,.4g}). Each "
        "file's are scaled to average 1, so the files count by their sample sizes. Put them on one scale, or give a "
        "population table."
    )
    sums = parts.groupby(["survey", "part"])[["people", "mass"]].transform("sum")
    return (sums.people / sums.mass).where(differ.groupby(parts.survey).transform("any"), 1).to_numpy()
