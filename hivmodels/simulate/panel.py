"""A calibration panel whose true MDRI and FRR are known. The default values are made up for illustration."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.integrate import quad
from scipy.special import expit, logit, ndtr

_LOG_LOAD_MEAN, _LOG_LOAD_SD = 4.3, 1.0
_LIMIT_OF_DETECTION = 40
_LAG_NOISE = 0.2
_TREATED_LAG_FACTOR = 0.4
_TREATED_SUPPRESSED = 0.97


@dataclass(frozen=True)
class Biomarkers:
    """Optical density rises with time at a pace set by `speed`; viral load does not depend on time.

    `persistence` is the correlation between two visits of one subject in how far they lie from the median.
    """

    speed: float = 1.0
    persistence: float = 0.7

    def median_lag(self, days: np.ndarray | float) -> np.ndarray:
        return 0.65 * (1 + self.speed * np.asarray(days) / 100) ** 0.76

    def probability_recent(self, days: np.ndarray | float, lag: float, viral_load: float) -> np.ndarray:
        """For an untreated person, under the rule: optical density at most `lag`, and load above `viral_load`."""
        viraemic = ndtr((_LOG_LOAD_MEAN - np.log10(viral_load)) / _LOG_LOAD_SD)
        return viraemic * expit(np.log(lag / self.median_lag(days)) / _LAG_NOISE)

    def mdri(self, lag: float, viral_load: float, cutoff_days: float = 730.5) -> float:
        return quad(self.probability_recent, 0, cutoff_days, args=(lag, viral_load))[0]


def draw_panel(
    markers: Biomarkers,
    rng: np.random.Generator,
    subjects: int,
    treated: int = 0,
    visits: float = 4.0,
    subtype: str | None = None,
) -> pd.DataFrame:
    """Two in three of the untreated `subjects` are first seen within six months; `treated` are seen after years."""
    people = subjects + treated
    subject = np.repeat(np.arange(people), 1 + rng.poisson(visits - 1, people))
    on_treatment = subject >= subjects
    seen_early = (rng.random(people) < 2 / 3) & (np.arange(people) < subjects)
    first_day = np.where(seen_early, rng.uniform(10, 180, people), rng.uniform(180, 1500, people))
    first_day[subjects:] += 600
    gaps = pd.Series(rng.uniform(30, 200, len(subject))).groupby(subject)
    days = (first_day[subject] + gaps.cumsum() - gaps.transform("first")).round().to_numpy()
    own, passing = rng.standard_normal(people)[subject], rng.standard_normal(len(subject))
    score = np.sqrt(markers.persistence) * own + np.sqrt(1 - markers.persistence) * passing
    lag = markers.median_lag(days) * np.exp(_LAG_NOISE * logit(ndtr(score)))
    load = 10 ** rng.normal(_LOG_LOAD_MEAN, _LOG_LOAD_SD, len(subject))
    load[on_treatment & (rng.random(people) < _TREATED_SUPPRESSED)[subject]] = 0
    panel = pd.DataFrame(
        {
            "subject": [f"{subtype or 'S'}{number:04}" for number in subject],
            "days": days.astype(int),
            "treated": on_treatment.astype(int),
            "lag": (lag * np.where(on_treatment, _TREATED_LAG_FACTOR, 1)).round(4),
            "viral_load": [f"{n:.0f}" if n >= _LIMIT_OF_DETECTION else f"<{_LIMIT_OF_DETECTION}" for n in load],
        }
    )
    return panel.assign(subtype=subtype) if subtype else panel
