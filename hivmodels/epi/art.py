"""The bookkeeping of an ART programme (Johnson and Boulle 2011). docs/art-access.md gives the equations.

Arrays may have leading axes, such as one for draws. Both of the paper's models are linear within a year, so
each is written as a `Year` and one projection serves the two.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import expm

MONTHS = 12
# The share of the waiting list whose turn comes at each boundary between months: on average, at mid-year.
TURNS = np.array([0.5, *[1.0] * (MONTHS - 1), 0.5]) / MONTHS
# The last columns of a Year.
_STARTED, _DIED_WAITING, _DIED_NOT_IN_NEED = -3, -2, -1

# From the year's position and the most who could start in it, to the number who do.
Starts: TypeAlias = Callable[[int, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Year:
    """Where people end a year if nobody starts ART, and if everybody eligible does.

    Rows are the untreated states, then the year's inflow. Columns are the states, then started ART, died while
    in need, and died otherwise. Each row sums to one.
    """

    nobody: np.ndarray
    everybody: np.ndarray


@dataclass(frozen=True)
class Projection:
    """Stocks at the start of each year and the end of the last, and flows over each year."""

    untreated: np.ndarray
    on_art: np.ndarray
    could_start: np.ndarray
    starts: np.ndarray
    deaths_waiting: np.ndarray
    untreated_deaths: np.ndarray

    @property
    def leaving_art(self) -> np.ndarray:
        return self.starts - np.diff(self.on_art)


def waiting_survival(mortality: Any, exact: Any, xp: ModuleType = np) -> tuple[Any, Any]:
    """The factors of U and of P - S in Eq 1, or in the `exact` mid-year form that it approximates."""
    whole = xp.where(exact, xp.maximum(2 - mortality, 0) / (2 + mortality), xp.exp(-mortality))
    return whole, xp.where(exact, 2 / (2 + mortality), xp.exp(-mortality / 2))


def simple_year(mortality: np.ndarray, exact: bool = False) -> Year:
    """One state, untreated and eligible; the inflow is those becoming eligible."""
    whole, half = waiting_survival(np.asarray(mortality, float), exact)
    zero, reach_their_turn = np.zeros_like(half), whole / half
    nobody = [[whole, zero, 1 - whole, zero], [half, zero, 1 - half, zero]]
    everybody = [[zero, reach_their_turn, 1 - reach_their_turn, zero], [zero, zero + 1, zero, zero]]
    return Year(*(np.moveaxis(np.array(rows), (0, 1), (-2, -1)) for rows in (nobody, everybody)))


def cd4_year(moves: np.ndarray, deaths: np.ndarray, entry: np.ndarray, eligible: np.ndarray, need: np.ndarray) -> Year:
    """Twelve monthly steps at the yearly rates `moves[from, to]` and `deaths`; the inflow is new infections.

    When everybody starts, those who are eligible as the year opens are spread evenly over its months, and
    the others start at the end of the month in which they become eligible.
    """
    states = len(entry)
    own, size = np.arange(states), states + 4
    rates = np.zeros((*moves.shape[:-2], size, size))
    rates[..., :states, :states] = moves
    rates[..., own, np.where(need, _DIED_WAITING, _DIED_NOT_IN_NEED)] = deaths
    rates[..., own, own] = -rates[..., :states, :].sum(axis=-1)
    # The inflow is a state that never empties, so infections arrive evenly.
    rates[..., states, :states] = entry
    month = np.maximum(expm(rates / MONTHS), 0)
    waiting = np.flatnonzero(eligible)
    started = np.eye(size)[_STARTED]
    called = np.broadcast_to(np.eye(size), month.shape).copy()
    called[..., waiting, :] = started
    queued = TURNS[-1] * called
    for turn in TURNS[-2::-1]:
        called = month @ called
        called[..., waiting, :] = started
        queued = turn * called + month @ queued
    called[..., waiting, :] = queued[..., waiting, :]
    maps = np.linalg.matrix_power(month, MONTHS), called
    return Year(*(np.delete(year[..., : states + 1, :], states, axis=-1) for year in maps))


def project(
    years: Sequence[Year],
    inflow: np.ndarray,
    starts: Starts,
    early_retention: float | np.ndarray,
    retention: float | np.ndarray,
    untreated: np.ndarray,
    on_art: float | np.ndarray,
) -> Projection:
    """Steps the opening stocks `untreated` and `on_art` through the years. No more start than could."""
    states, treated, flows = [untreated], [np.broadcast_to(on_art, untreated.shape[:-1])], []
    for position, year in enumerate(years):
        people = np.concatenate([states[-1], inflow[..., position, None]], axis=-1)
        nobody, everybody = (np.einsum("...i,...ij->...j", people, ends) for ends in (year.nobody, year.everybody))
        could_start = everybody[..., _STARTED]
        starting = np.minimum(starts(position, could_start), could_start)
        reached = (starting / np.where(could_start > 0, could_start, 1))[..., None]
        ends = (1 - reached) * nobody + reached * everybody
        states.append(ends[..., :_STARTED])
        treated.append(retention * treated[-1] + early_retention * starting)
        flows.append([could_start, starting, ends[..., _DIED_WAITING], ends[..., _DIED_WAITING:].sum(axis=-1)])
    return Projection(np.stack(states, axis=-2), np.stack(treated, axis=-1), *np.moveaxis(np.array(flows), 0, -1))


def recover_starts(on_art: np.ndarray, known: np.ndarray, early_retention: float, retention: float) -> np.ndarray:
    """Fills the NaN among the `known` starts by inverting Eq 2; `on_art` is one longer, and opens with a number.

    Starts are level across a gap in `on_art` and after its end. They are zero where it falls faster than
    retention allows.
    """
    starts, stock = np.array(known, float), on_art[0]
    for year in range(len(starts)):
        if np.isnan(starts[year]):
            counted = year + np.flatnonzero(~np.isnan(on_art[year + 1 :]))
            if len(counted):
                ahead = starts[year : counted[0] + 1]
                kept = early_retention * retention ** np.arange(len(ahead))[::-1]
                missing = on_art[counted[0] + 1] - stock * retention ** len(ahead) - np.nansum(kept * ahead)
                starts[year] = max(missing / kept[np.isnan(ahead)].sum(), 0)
            else:
                starts[year] = starts[year - 1] if year else 0
        stock = retention * stock + early_retention * starts[year]
    return starts
