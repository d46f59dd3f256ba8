"""The numbers of people with HIV and on ART who live in each site, at all the ages that a programme counts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivmodels._lazy import Tensor
from hivmodels.components.graph import data
from hivmodels.data.keys import KEYS
from hivmodels.latent.epidemic import Epidemic
from hivmodels.latent.setting import Setting

OLDEST = 100.0
# The yearly fall in a cohort's prevalence beyond the ages fitted. From the age of 50, it gives about the numbers on ART
# in Spectrum's demonstration files for Botswana and Malawi.
_YEARLY_FALL = 0.025


@dataclass(frozen=True)
class Residents:
    with_hiv: Tensor
    on_art: Tensor

    @classmethod
    def of(cls, epidemic: Epidemic, rows: pd.DataFrame, setting: Setting) -> "Residents":
        """By row. People above the ages fitted follow from their cohort's prevalence as it left them.

        They have the ART coverage of the oldest age fitted.
        """
        from hivmodels.components.sparse import weighted_sums

        grid, prevalence, coverage = setting.grid, epidemic["prevalence"], epidemic["treated_share"]
        position = data(rows.groupby(KEYS, sort=False).ngroup())
        distinct = rows[KEYS].drop_duplicates()
        cells = setting.frame.cells_of(distinct.assign(age_end=distinct.age_end.clip(upper=OLDEST)))
        cells = cells.assign(year=distinct.year.to_numpy()[cells.row], weight=cells.weight * cells.people)
        beyond = cells.age - grid.ages[-1]
        fitted = grid.interpolating(cells[beyond <= 0], len(distinct))
        with_hiv, on_art = weighted_sums(fitted, prevalence), weighted_sums(fitted, coverage * prevalence)
        if len(older := cells[beyond > 0]):
            left = older.assign(year=older.year - beyond, weight=older.weight * np.exp(-_YEARLY_FALL * beyond))
            number = epidemic.parameter("older_on_art") * weighted_sums(
                grid.interpolating(left, len(distinct)), prevalence
            )
            shares = older.assign(weight=older.weight / older.groupby("row").weight.transform("sum"))
            with_hiv += number
            on_art += number * weighted_sums(grid.interpolating(shares, len(distinct)), coverage)
        return cls(with_hiv[position], on_art[position])
