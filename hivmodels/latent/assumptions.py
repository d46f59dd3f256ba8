"""What `Joint` takes as known, each part of which can be switched off."""

from typing import Any

from pydantic import model_validator

from hivmodels.settings import Settings


class Assumptions(Settings):
    """What the priors take from published work. `false` in place of these keys switches them all off."""

    age_pattern: bool = True
    """Centres incidence by age and sex on Spectrum's pattern, and not on a flat line."""
    childhood_infection: bool = True
    """Centres prevalence at 15 on Spectrum's curve in time, scaled to prevalence at 20-34 in the first year."""
    art_by_sex: bool = True
    """Centres the sex difference in ART coverage on that of national surveys, and not on none."""
    art_prevention: bool = True
    """Lets incidence fall as ART coverage rises."""
    survey_error: bool = True
    """Gives each survey's prevalence an error beyond that of sampling."""
    fertility: bool = True
    """Weights antenatal data by births, with a relative fertility of women with HIV by age and ART."""
    antenatal_errors: bool = True
    """Gives antenatal prevalence a bias by area and clinic that may drift, and an error beyond that of sampling."""
    flattening: bool = True
    """Lets trends flatten after the last data, so that their slopes are halved after five years."""
    similar_starts: bool = True
    """With ten pooled sites or more, estimates how far their first year's patterns of prevalence by age differ."""

    @model_validator(mode="before")
    @classmethod
    def _all_at_once(cls, given: Any) -> Any:
        return dict.fromkeys(cls.model_fields, given) if isinstance(given, bool) else given
