"""Whether a file from a newer Spectrum than any that was tested is laid out as the tested ones are."""

import re
from collections.abc import Iterator

import numpy as np

from hivmodels.data.publishers.spectrum.projection import AGES, GROUPS, Projection

# Spectrum raises the number after MV when it changes a block's layout.
_KNOWN_TAGS = (
    *("FirstYear MV2", "FinalYear MV2", "BigPop MV3", "HIVBySingleAge MV2", "AidsDeathsByAge MV2"),
    *("NonAIDSExcessDeathsSingleAge MV", "NewInfectionsBySingleAge MV", "OnARTBySingleAge MV", "HAARTBySex MV"),
    *("HAARTBySexPerNum MV", "AdultPatsAllocToFromOtherRegion", "AdultARTAdjFactor", "AdultARTAdjFactorFlag"),
    *("CD4ThreshHoldAdults MV", "TFR MV", "ASFR MV", "SurvRate MV2", "SexBirthRatio MV"),
)
_TAG = re.compile(r"(.*?)(?: MV(\d{0,4}))?")
# Spectrum writes five decimals, and adds in single precision.
_RELATIVE_ERROR, _PEOPLE = 1e-3, 0.5


def differences(projection: Projection) -> Iterator[str]:
    """What shows that the layout has changed. The blocks come first, since the totals rely on them."""
    known = dict(map(_name_and_layout, _KNOWN_TAGS))
    for tag in projection.tags():
        name, layout = _name_and_layout(tag)
        if layout > known.get(name, layout):
            yield f"its block <{tag}> has a layout that is not known"
    for problem, parts, total in _totals(projection):
        if not np.allclose(parts, total, _RELATIVE_ERROR, _PEOPLE):
            yield problem


def _name_and_layout(tag: str) -> tuple[str, int]:
    found = _TAG.fullmatch(tag)
    assert found is not None
    return found[1], 0 if found[2] is None else int(found[2] or 1)


def _totals(projection: Projection) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Pairs of arrays that should be equal, each with the words for when they are not."""
    with_hiv = projection.by_age("HIVBySingleAge MV2")
    single = {"HIV MV": with_hiv}
    for tag, grouped in (("NewInfectionsBySingleAge MV", "NewInfections MV"), ("OnARTBySingleAge MV", "OnART MV")):
        single[grouped] = projection.in_threes(tag, 3, AGES)
        both = projection.by_year(tag, *range(2, 2 + 3 * AGES, 3))
        yield f"the sexes in <{tag}> do not add up to its rows for both", single[grouped].sum(axis=0), both
    groups = {tag: projection.in_threes(tag, 6, GROUPS) for tag in single if projection.has(tag)}
    if projection.has(tag := "AIDSDeaths MV2"):
        # Each sex has a row for all ages before its groups.
        single[tag] = projection.by_age("AidsDeathsByAge MV2")
        groups[tag] = projection.by_age(tag, GROUPS + 1)[:, 1:]
    for tag, totals in groups.items():
        parts = np.add.reduceat(single[tag], np.arange(0, AGES, 5), axis=1)
        yield f"its single ages do not add up to the age groups in <{tag}>", parts, totals
    yield "it has more people with HIV than people", np.minimum(with_hiv, projection.population()), with_hiv
    yield "it has more people on ART than with HIV", np.minimum(single["OnART MV"], with_hiv), single["OnART MV"]
