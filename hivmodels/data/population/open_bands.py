"""Who a survey's open band, such as 25+, stands for in a model that needs an oldest age."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hivmodels.data.log import DataLog
from hivmodels.data.population.spreading import OPEN_BAND_WIDTH

# Data that reach this age give the usual band of 15-49 without their open band.
_USUAL_END = 50.0
# Our choices: the end where nothing gives one, and the age beyond which too few people live to move an average.
_ASSUMED_END, _LATEST_END = 65.0, 80.0


def with_closed_bands(
    data: Mapping[str, pd.DataFrame],
    population: pd.DataFrame | None,
    ages: tuple[float, float] | None,
    log: DataLog,
    known_until: float = np.inf,
) -> dict[str, pd.DataFrame]:
    """The tables, with an end to their open bands if the closed ones are too few or too young to do without them.

    `ages` are those that the user asked for, and `known_until` is the age at which the model's other tables stop.
    """
    youngest, oldest = ages or (15, np.inf)
    bands = [rows[["age_start", "age_end"]].drop_duplicates() for rows in data.values()]
    fitted = pd.concat(bands).query("@youngest - 0.5 <= age_start < @oldest") if bands else None
    if fitted is None or not np.isinf(fitted.age_end).any() or fitted.age_start.nunique() < 2:
        return dict(data)
    closed, start = fitted[fitted.age_end <= min(oldest + 0.5, 200)], fitted.age_start[np.isinf(fitted.age_end)].max()
    counted_until = _oldest_counted(population)
    end = oldest if ages else counted_until or max(_ASSUMED_END, start + OPEN_BAND_WIDTH)
    is_needed = len(closed.drop_duplicates()) < 2
    is_useful = (ages is not None or closed.age_end.max() < _USUAL_END) and end >= _ASSUMED_END
    is_possible = end <= min(known_until, counted_until or np.inf)
    if end <= start or end < _USUAL_END or not (is_needed or (is_useful and is_possible)):
        return dict(data)
    spread = "as the population table has them" if counted_until else "evenly, unless other rows split them"
    found = {}
    for name, rows in data.items():
        is_open = np.isinf(rows.age_end) & rows.age_start.between(youngest - 0.5, start)
        found[name] = rows.assign(age_end=rows.age_end.mask(is_open, end))
        if is_open.any():
            first = rows.age_start[is_open].min()
            (log.note if counted_until and end >= _ASSUMED_END else log.warn)(
                f"{name}: the open band {first:g}+ is taken to be the people from {first:g} to under {end:g}, spread "
                f"{spread}. If the survey stopped at another age, give it, as in age_limits = [{youngest:g}, 60]."
            )
    return found


def _oldest_counted(population: pd.DataFrame | None) -> float | None:
    if population is None or population.age_start.nunique() < 2:
        return None
    end = population.age_end.max()
    return float(
        min(_LATEST_END, max(_ASSUMED_END, population.age_start.max() + OPEN_BAND_WIDTH) if np.isinf(end) else end)
    )
