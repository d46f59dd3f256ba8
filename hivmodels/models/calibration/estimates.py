"""What `Calibration` reports: the MDRI, the FRR and the probability of testing recent, by subtype."""

from collections.abc import Iterator, Mapping

import numpy as np

from hivmodels.data.keys import ALL_SITES
from hivmodels.inference.estimates import PROPORTION, Draws, Quantity
from hivmodels.models.calibration.layout import CalibrationLayout

METHOD = "calibration"


def derive(layout: CalibrationLayout, draws: Draws) -> Iterator[Quantity]:
    for site, own in properties(layout, draws).items():
        yield from _quantities(layout, own, site)
    if "frr_treated" in draws and ("long_treated" in layout.inputs or "frr_treated" in layout.priors.overrides):
        yield Quantity.of("frr_treated", draws["frr_treated"], PROPORTION, METHOD)


def derive_site(layout: CalibrationLayout, draws: Draws, site: str) -> Iterator[Quantity]:
    return _quantities(layout, _properties_of(layout, draws, 0), site)


def properties(layout: CalibrationLayout, draws: Draws) -> dict[str, dict[str, np.ndarray]]:
    """The draws of each indicator, by subtype; with several subtypes, also of their mixture."""
    found = {site: _properties_of(layout, draws, position) for position, site in enumerate(layout.hierarchy.sites)}
    if len(found) > 1:
        found[ALL_SITES] = _mixture(layout, found)
    return found


def _mixture(layout: CalibrationLayout, by_subtype: Mapping[str, dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    mixture = {}
    for name in dict.fromkeys(name for own in by_subtype.values() for name in own):
        having = [subtype for subtype, own in by_subtype.items() if name in own]
        if (shares := layout.subtype_shares[having]).any():
            mixture[name] = np.average([by_subtype[subtype][name] for subtype in having], axis=0, weights=shares)
    return mixture


def _properties_of(layout: CalibrationLayout, draws: Draws, position: int) -> dict[str, np.ndarray]:
    coefficients = np.column_stack([draws["recent_level"][:, position], draws["recent_shape"][:, position]])
    found = {"mdri": layout.curve.days_recent(coefficients) - layout.options.screening_delay_days}
    has_frr = layout.hierarchy.sites[position] not in layout.without_frr
    if has_frr and "frr_untreated" in draws:
        found["frr"] = found["frr_untreated"] = draws["frr_untreated"][:, position]
    if has_frr and (context := layout.options.context):
        shape = draws["late_shape"]
        late = np.column_stack([draws["late_level"][:, position], shape[:, position] if shape.ndim == 3 else shape])
        days, people = context.long_infections(layout.options.cutoff_days)
        untreated = layout.curve.at(late, np.minimum(days, _last_day(layout, position))) @ people
        found["frr_untreated_adapted"] = untreated
        found["frr"] = context.treated_share * draws["frr_treated"] + (1 - context.treated_share) * untreated
    return found | {"probability_recent": layout.curve.at(coefficients, layout.reported_days)}


def _last_day(layout: CalibrationLayout, position: int) -> float:
    """The day of the last visit. The late curve is held constant after it, where a polynomial could diverge."""
    cells = layout.inputs["all_visits"]
    own = cells[cells.site == layout.hierarchy.sites[position]]
    last = (own if layout.hierarchy.kind == "none" and len(own) else cells).age_start.max()
    return max(float(last), layout.options.cutoff_days)


def _quantities(layout: CalibrationLayout, properties: Mapping[str, np.ndarray], site: str) -> Iterator[Quantity]:
    for indicator, draws in properties.items():
        days = np.column_stack([layout.reported_days] * 2) if draws.ndim == 2 else (np.nan, np.nan)
        unit = "days" if indicator == "mdri" else PROPORTION
        yield Quantity.of(indicator, draws, unit, METHOD, site=site, ages=days)
