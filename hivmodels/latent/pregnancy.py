"""HIV and ART among pregnant women, from those among all women, as in EPP-ASM."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from hivmodels._lazy import Tensor, pt
from hivmodels.components.graph import data
from hivmodels.components.priors import PriorSlot, lognormal
from hivmodels.data.population.births import weighted_by_births
from hivmodels.latent.epidemic import Epidemic
from hivmodels.latent.setting import Setting

_AGE_GROUPS, _LATER_GROUPS_FROM = ("15-19", "20-24", "25-29", "30-34", "35+"), (20, 25, 30, 35)
# Fertility with HIV over that without, in those groups, from Spectrum's demonstration file for Malawi (version 6.36).
_UNTREATED = np.array([1.24, 0.86, 0.84, 0.82, 0.60])
_ON_ART = np.array([1.09, 1.01, 0.92, 0.81, 0.64])
# That file multiplies the first by 1 to 0.3 as the CD4 count falls. Our choice of a typical value.
_TYPICAL_CD4_FACTOR = 0.85
# Each group's share of fertility in `Patterns.published`, by which the ratios are averaged.
_SHARES = np.array([0.12, 0.23, 0.245, 0.195, 0.21])
# The ratios are divided by this average, so that `anc_odds_ratio` keeps the level.
TYPICAL_FERTILITY = _TYPICAL_CD4_FACTOR * float(np.exp(_SHARES @ np.log(_UNTREATED)))


def fertility_slots(has_art: bool) -> dict[str, PriorSlot]:
    """Other countries' files differ from Malawi's, so the ratios are uncertain."""
    by_age = "relative fertility of women with HIV in each age group, over that in Spectrum's file for Malawi"
    on_art = "relative fertility on ART against that without it, over the ratio in that file"
    slots = {"fertility_by_age": PriorSlot(by_age, lognormal(0, 0.25), "positive")}
    return slots | ({"fertility_on_art": PriorSlot(on_art, lognormal(0, 0.15), "positive")} if has_art else {})


@dataclass(frozen=True)
class Pregnant:
    """For each row, the proportions of its pregnant women who have HIV, and who have it and are on ART."""

    with_hiv: Tensor
    on_art: Tensor | None

    @classmethod
    def of(cls, epidemic: Epidemic, rows: pd.DataFrame, setting: Setting) -> "Pregnant":
        """Relative fertility applies to each row's age groups in turn, which costs far less than to every age."""
        from hivmodels.components.sparse import weighted_sums

        cells = weighted_by_births(setting.frame.cells_of(rows), *setting.patterns.fertility)
        cells["group"] = np.searchsorted(_LATER_GROUPS_FROM, cells.age)
        parts = cells.groupby(["row", "group"]).weight
        births = parts.sum().reset_index()
        within = cells.assign(
            row=parts.ngroup(), weight=cells.weight / parts.transform("sum"), year=rows.year.to_numpy()[cells.row]
        )
        means = setting.grid.interpolating(within, len(births))
        into_rows = sparse.csr_array((births.weight, (births.row, births.index)))
        logs = pt.log(epidemic.parameter("fertility_by_age", fertility_age=_AGE_GROUPS))
        by_age = pt.exp(logs - (logs * data(_SHARES)).sum())[data(births.group)] / TYPICAL_FERTILITY
        untreated_ratio = by_age * data(_TYPICAL_CD4_FACTOR * _UNTREATED[births.group])
        infected = weighted_sums(means, epidemic["prevalence"])
        if "fertility_on_art" not in epidemic.priors:
            with_hiv = untreated_ratio * infected
            return cls(weighted_sums(into_rows, with_hiv / (with_hiv + 1 - infected)), None)
        treated = weighted_sums(means, epidemic["treated_share"] * epidemic["prevalence"])
        on_art = by_age * epidemic.parameter("fertility_on_art") * data(_ON_ART[births.group]) * treated
        with_hiv = on_art + untreated_ratio * (infected - treated)
        everyone = with_hiv + 1 - infected
        return cls(weighted_sums(into_rows, with_hiv / everyone), weighted_sums(into_rows, on_art / everyone))
