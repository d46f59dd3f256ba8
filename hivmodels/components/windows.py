"""How long each person counts as recent: by their assay, their prior tests, and any screening.

Among people with HIV, the chance of counting as recent is `false + window x incidence x (1 - p) / p`. With one assay
and nothing else, `false` is the FRR and `window` is MDRI - FRR x T. Whatever changes them leaves both linear in the
MDRI and FRR. So each person has four coefficients, and a group of people has their means.
"""

import re
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import gammaincc

from hivmodels._lazy import Tensor, pt
from hivmodels.components.assay import Assay
from hivmodels.components.assays import Assays
from hivmodels.components.graph import data
from hivmodels.components.priors import Prior, Priors, PriorSlot
from hivmodels.data.cells import values
from hivmodels.data.cells.spelling import plain
from hivmodels.data.keys import ALL_SITES
from hivmodels.data.log import DataLog
from hivmodels.data.survey import histories, reclassification
from hivmodels.data.survey.design import WINDOW, window_columns
from hivmodels.data.survey.histories import Screening
from hivmodels.data.survey.reader import Form, FurtherColumns
from hivmodels.data.survey.reclassification import DECIDED
from hivmodels.data.survey.rita import PRIOR_TESTS, SCREENING
from hivmodels.data.tables.sheet import Sheet
from hivmodels.errors import Fault, InputError, unknown

# The coefficient of the FRR in `false`; then those of the MDRI, of one day and of the FRR in `window`.
_PARTS = ("false", "mdri", "days", "frr")
# With a gamma time of this shape spent recent, those who test recent were infected two thirds of an MDRI ago: between
# the half of a fixed time and the whole of a constant rate.
_DEFAULT_SHAPE = 3
_STEPS = 730
_LABEL = "assay_label"
# From an assay to the four parts, for each recency result or for all alike.
_PartsOf = Callable[[Assay], Iterable[Any]]


@dataclass(frozen=True)
class Coefficients:
    """The four parts for some rows, each as (row, assay)."""

    false: sparse.csr_array
    mdri: sparse.csr_array
    days: sparse.csr_array
    frr: sparse.csr_array

    def averaged(self, weights: Any) -> "Coefficients":
        """`weights` is (new row, row), and each of its rows sums to one."""
        return Coefficients(*(sparse.csr_array(weights @ getattr(self, part)) for part in _PARTS))

    def rows(self, chosen: np.ndarray) -> "Coefficients":
        return Coefficients(*(getattr(self, part)[np.flatnonzero(chosen)] for part in _PARTS))

    @classmethod
    def stacked(cls, each: Sequence["Coefficients"]) -> "Coefficients":
        return cls(*(sparse.vstack([getattr(own, part) for own in each], "csr") for part in _PARTS))

    def at(self, mdri: np.ndarray, frr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`false` and `window` (days) as (draw, row), from the assays' values as (draw, assay)."""
        return frr @ self.false.T, mdri @ self.mdri.T + frr @ self.frr.T + self.days.sum(axis=1)

    def in_graph(self, mdri: Tensor, frr: Tensor) -> tuple[Tensor, Tensor]:
        from hivmodels.components.sparse import weighted_sums

        window = weighted_sums(self.mdri, mdri) + weighted_sums(self.frr, frr) + data(self.days.sum(axis=1))
        return weighted_sums(self.false, frr), window


@dataclass(frozen=True)
class Windows:
    """An analysis's assay or assays, from the reading of the survey to the estimates.

    Parameters
    ----------
    assay
        One, or one for each subtype or site.
    screening
        Who is called not recent whatever their test shows. Without it, the survey's prior tests are used.

    Examples
    --------
    >>> windows = Windows(options.assay)
    >>> false, days = windows.of_rows(recent_cells).in_graph(*windows.variables(priors))
    """

    assay: Assay | Assays
    screening: Screening | None = None

    @cached_property
    def each(self) -> dict[str, Assay]:
        """The assays, by label."""
        return dict(self.assay.each) if isinstance(self.assay, Assays) else {ALL_SITES: self.assay}

    @property
    def by(self) -> str | None:
        """The survey's column that chooses the assay."""
        return self.assay.by if isinstance(self.assay, Assays) else None

    @property
    def cutoff_days(self) -> float:
        """The time T, which all the assays share."""
        return next(iter(self.each.values())).cutoff_days

    @cached_property
    def names(self) -> dict[str, tuple[str, str]]:
        """The names of each label's MDRI and FRR. An estimate that several rows repeat has one error, not several."""
        found: dict[str, list[str]] = {label: [] for label in self.each}
        for name, keys in (("mdri", ("mdri_days", "mdri_rse")), ("frr", ("frr", "frr_rse"))):
            estimates = {
                label: tuple(getattr(assay, key) for key in keys) + _if_correlated(assay)
                for label, assay in self.each.items()
            }
            named: dict[tuple[float, ...], str] = {}
            for label, estimate in estimates.items():
                own = f"{name}_{re.sub(r'[^A-Za-z0-9]+', '_', label)}" if len(set(estimates.values())) > 1 else name
                found[label].append(named.setdefault(estimate, f"{own}_{len(named)}" if own in named.values() else own))
        return {label: (mdri, frr) for label, (mdri, frr) in found.items()}

    def prior_slots(self) -> dict[str, PriorSlot]:
        """The priors of every MDRI and FRR, by name."""
        slots: dict[str, PriorSlot] = {}
        for label, assay in self.each.items():
            slots = dict(zip(self.names[label], assay.prior_slots().values(), strict=True)) | slots
        return dict(sorted(slots.items(), key=lambda item: item[0].startswith("frr")))

    def _priors_of(self, label: str, priors: Mapping[str, Prior]) -> Priors:
        mdri, frr = self.names[label]
        return Priors(self.each[label].prior_slots(), {"mdri": priors[mdri], "frr": priors[frr]})

    def check(self, priors: Priors) -> None:
        """Raises InputError unless, under the model's `priors`, every assay says something about incidence."""
        for label, assay in self.each.items():
            assay.check(self._priors_of(label, priors))

    def warnings(self, priors: Priors) -> list[str]:
        """The assays' notes, and any uncertainty that the model's `priors` leave out."""
        found = (assay.warnings(self._priors_of(label, priors)) for label, assay in self.each.items())
        return list(dict.fromkeys(text for own in found for text in own))

    def variables(self, priors: Priors) -> tuple[Tensor, Tensor]:
        """Adds the `priors`' MDRIs (days) and FRRs to the PyMC model in context, and returns each by assay."""
        made: dict[str, Tensor] = {}
        for label, names in self.names.items():
            if made.keys().isdisjoint(names):
                made |= zip(names, self.each[label].variables(self._priors_of(label, priors), names), strict=True)
            made |= {name: priors.variable(name) for name in names if name not in made}
        mdri, frr = (pt.stack([made[name] for name in own]) for own in zip(*self.names.values(), strict=True))
        return mdri, frr

    def sampled(self, draws: Any) -> tuple[np.ndarray, np.ndarray]:
        """The MDRI and the FRR among the `draws`, each as (draw, assay)."""
        mdri, frr = (np.column_stack([draws[name] for name in own]) for own in zip(*self.names.values(), strict=True))
        return mdri, frr

    def typical(self, priors: Priors) -> tuple[np.ndarray, np.ndarray]:
        """As `sampled`, for one draw at the medians of the `priors`."""
        return self.sampled({name: priors[name].quantile([0.5]) for name in self.prior_slots()})

    def of_rows(self, rows: pd.DataFrame) -> Coefficients:
        """The coefficients of `rows` of recency results, which were read with `further_columns`."""
        if not (given := window_columns(rows)) and self.by in (None, "site", "sex") and not self.screening:
            own = np.tile([1, 1, 0, -self.cutoff_days], (len(rows), 1))
        elif set(given) != set(self._columns):
            raise InputError(
                "This assay shapes how the survey is read, so it cannot replace another. Make a new model with it."
            )
        elif self.by == "site":
            own = rows[self._columns].to_numpy(float)
        else:
            parts = rows[self._columns].to_numpy(float).reshape(len(rows), len(self.each), len(_PARTS))
            return Coefficients(*map(sparse.csr_array, parts.transpose(2, 0, 1)))
        place = np.arange(len(rows)), self._positions(rows[self.by]) if self.by else np.zeros(len(rows), int)
        return Coefficients(*(sparse.csr_array((part, place), (len(rows), len(self.each))) for part in own.T))

    def methods(self, priors: Priors, rows: Coefficients) -> str:
        """The sentences on the assays, under the model's `priors`, and on what changed the windows of these `rows`."""
        described = {
            label: f"{_with_interval(priors[mdri], 1, ' days')} and the false-recent rate (FRR) "
            f"{_with_interval(priors[frr], 100, '%')}"
            for label, (mdri, frr) in self.names.items()
        }
        stated = next(iter(described.values()))
        if self.by:
            labels = pd.Series(list(described)).groupby(list(described.values()), sort=False).agg(", ".join)
            stated = "; ".join(f"{text} for {self.by} {own}" for text, own in labels.items())
            stated = stated if len(labels) <= 5 else f"given for each {self.by}, as is the false-recent rate (FRR)"
        text = f"The mean duration of recent infection (MDRI) is {stated}, for a cutoff of {self.cutoff_days:g} days."
        return text + self.histories_in_words(rows)

    def histories_in_words(self, rows: Coefficients) -> str:
        """A further sentence, if screening or prior tests changed the windows of these `rows`."""
        if self.screening:
            return (
                f" People who are {self.screening.of} count as not recent, and the window is shortened by the time to "
                f"diagnosis in the testing histories of {self.screening.histories} people (Fellows 2022)."
            )
        if rows.days.count_nonzero() or (rows.false.sum(axis=1) < 1 - 1e-6).any():
            return " Earlier HIV test results reclassify people and lengthen the window (Bannick et al. 2024)."
        return ""

    def further_columns(self, log: DataLog) -> FurtherColumns:
        """What the survey's reader must do for `of_rows`. It tells the `log` what it assumed."""
        label = () if self.by in (None, "site", "sex") else (str(self.by),)

        def read(sheet: Sheet) -> pd.DataFrame:
            found = histories.read_histories(sheet, self.screening)
            sheet.require(*label)
            for column in filter(sheet.has, label):
                found[_LABEL] = sheet.parse(column, values.label).fillna("")
            return found

        def allows_for(sheet: Sheet) -> list[str]:
            return [SCREENING] if self.screening else [PRIOR_TESTS] * sheet.has(histories.RESULT)

        names = (*label, *histories.history_columns(self.screening))
        return FurtherColumns(names, read, (_LABEL,) * len(label), partial(self._with_windows, log), allows_for)

    @cached_property
    def _columns(self) -> list[str]:
        """Their names hold a checksum of what they depend on, so that they cannot be used with another assay."""
        curves = [(label, assay.probability_recent) for label, assay in self.each.items()]
        key = zlib.crc32(repr((self.by, curves, self.cutoff_days, self.screening)).encode())
        blocks = range(1 if self.by == "site" else len(self.each))
        return [f"{WINDOW}{key:08x}_{block}_{part}" for block in blocks for part in _PARTS]

    def has_assay_for(self, label: str) -> bool:
        return not {plain(label), ALL_SITES}.isdisjoint(map(plain, self.each))

    def _positions(self, labels: pd.Series) -> np.ndarray:
        """Each label's assay, or -1 for a blank that has none."""
        known = {plain(label): position for position, label in enumerate(self.each)}
        found = {label: known.get(plain(label), known.get(ALL_SITES, -1)) for label in labels.unique()}
        if missing := [label for label, position in found.items() if label and position < 0]:
            remedy = 'Add its row, or a row "all" for those not listed.'
            raise InputError(
                Fault(f"has no row: {unknown(str(self.by), label, self.each)} {remedy}", "assay")
                for label in missing[:10]
            )
        return labels.map(found).to_numpy(int)

    def _with_windows(self, log: DataLog, rows: pd.DataFrame) -> pd.DataFrame:
        """With people reclassified, and the coefficients of each recency result."""
        has_prior_tests = histories.RESULT in rows and rows[histories.RESULT].notna().any()
        if (tested := rows[rows.outcome == "recent"]).empty:
            return rows
        self._question_labels(tested, log)
        if self.screening:
            rows = reclassification.screened(rows, self.screening, log)
            parts_of = _screened_parts(rows, self.screening, self.cutoff_days, log)
        elif has_prior_tests:
            histories.question_prior_tests(tested, log)
            rows = reclassification.by_prior_tests(rows, self.cutoff_days, log)
            parts_of = _parts_with_prior_tests(rows[rows.outcome == "recent"], self.cutoff_days)
        elif self.by in (None, "site"):
            return rows
        else:
            parts_of = _plain_parts
        tested = rows[rows.outcome == "recent"]
        shares = self._shares(tested, log)
        if (self.screening or has_prior_tests) and any(not own.probability_recent for own in self.each.values()):
            log.note(
                "assay: it has no probability_recent, so the chance of testing recent is taken to fall with time as a "
                "gamma curve of shape 3. Another curve can move incidence by several percent."
            )
        blocks = np.zeros((len(self._columns) // len(_PARTS), len(_PARTS), len(tested)))
        for position, assay in enumerate(self.each.values()):
            for block, part in zip(blocks[position % len(blocks)], parts_of(assay), strict=True):
                block += shares[:, position] * np.asarray(part)
        windows = pd.DataFrame(blocks.reshape(-1, len(tested)).T, tested.index, self._columns)
        return rows.join(windows)

    def _labels(self, tested: pd.DataFrame) -> pd.Series:
        return tested[self.by if self.by in ("site", "sex") else _LABEL]

    def _question_labels(self, tested: pd.DataFrame, log: DataLog) -> None:
        """The row for all the rest would otherwise hide a misspelt label."""
        if self.by is None or ALL_SITES not in self.each:
            return
        listed = {plain(label): label for label in self.each if label != ALL_SITES}
        counts = tested.trials.groupby(self._labels(tested)).sum()
        if (others := counts[~counts.index.map(plain).isin(list(listed))]).empty:
            return
        named = ", ".join(repr(label) if label else "blank" for label in others.index[:8])
        text = (
            f'assay: {others.sum():,.0f} of {counts.sum():,.0f} recency results take its row "all" ({self.by} {named}).'
        )
        unused = [repr(listed[key]) for key in listed if key not in set(counts.index.map(plain))]
        if unused and any(others.index):
            log.warn(f"{text} Nobody has its {self.by} {', '.join(unused[:8])}. If these are the same, use `recode`.")
        else:
            log.note(text)

    def _shares(self, tested: pd.DataFrame, log: DataLog) -> np.ndarray:
        """As (row, assay). Someone whose subtype is blank has the mixture of their site, or else of the survey."""
        if self.by is None:
            return np.ones((len(tested), 1))
        position = self._positions(labels := self._labels(tested))
        if DECIDED in tested and (labels != "").any():
            # People who needed no assay were seldom typed either, and are no more likely to have an unlisted subtype.
            position = np.where(tested[DECIDED].notna() & (labels == ""), -1, position)
        shares = pd.DataFrame(position[:, None] == np.arange(len(self.each)), dtype=float)
        if (position < 0).all():
            raise InputError(Fault("is blank for everyone with a recency result.", "survey", None, self.by))
        if (position < 0).any():
            log.note(f"survey: {(position < 0).sum():,} recency results have no {self.by}, and take their site's mix.")
            mass = shares.mul((tested.weight * tested.trials).to_numpy(), axis="index")
            of_site = mass.groupby(tested.site.to_numpy()).transform("sum")
            mix = of_site.div(of_site.sum(axis="columns"), axis="index").fillna(mass.sum() / mass.sum().sum())
            shares[position < 0] = mix[position < 0]
        return shares.to_numpy()


def survey_form(assay: Assay | Assays | None, screening: Screening | None, log: DataLog) -> Form:
    """How a survey is read for this assay."""
    return Form(Windows(assay, screening).further_columns(log)) if assay else Form()


def _if_correlated(assay: Assay) -> tuple[float, ...]:
    """Errors that are correlated are shared together or not at all."""
    return (assay.mdri_days, assay.mdri_rse, assay.frr, assay.frr_rse, assay.correlation) * bool(assay.correlation)


def _steps(cutoff_days: float) -> np.ndarray:
    """The middles of equal steps from infection to the cutoff."""
    return (np.arange(_STEPS) + 0.5) * cutoff_days / _STEPS


def _shares_of_mdri(assay: Assay) -> np.ndarray:
    """The share of the MDRI that falls in each of the `_steps`."""
    days = _steps(assay.cutoff_days)
    if given := assay.probability_recent:
        chance = np.interp(days, np.linspace(0, assay.cutoff_days, len(given)), given)
    else:
        chance = gammaincc(_DEFAULT_SHAPE, _DEFAULT_SHAPE * days / assay.mdri_days)
    return chance / chance.sum()


def _plain_parts(assay: Assay) -> Iterable[Any]:
    return 1, 1, 0, -assay.cutoff_days


def _parts_with_prior_tests(tested: pd.DataFrame, cutoff: float) -> _PartsOf:
    """Bannick et al. (2024)."""
    days = tested[histories.DAYS].where(tested[histories.RESULT].notna())
    is_within, is_before = days <= cutoff, days > cutoff
    within, before = days.where(is_within, 0.0).to_numpy(), days.where(is_before, 0.0).to_numpy()

    def parts_of(assay: Assay) -> Iterable[Any]:
        # A test t days ago adds t to the window, less the part of the MDRI that lies within t. That part is linearised
        # in the MDRI, whose error stretches the whole curve in time.
        shares = _shares_of_mdri(assay)
        reached = np.interp(within, np.linspace(0, cutoff, _STEPS + 1), np.append(0, shares.cumsum()))
        stretch = within * np.interp(within, _steps(cutoff), shares) * _STEPS / cutoff
        return 1.0 - is_before, 1 - reached + stretch, within - assay.mdri_days * stretch, before - cutoff

    return parts_of


def _screened_parts(rows: pd.DataFrame, screening: Screening, cutoff: float, log: DataLog) -> _PartsOf:
    """Fellows (2022)."""
    passing = histories.passing_the_screen(rows[rows.outcome == "hiv"], screening, _steps(cutoff), log)
    tested = rows[rows.outcome == "recent"]
    # Passing goes with being recent, so a small group's own share would bias its false-recent results.
    share = np.average(tested[DECIDED].isna(), weights=tested.weight * tested.trials)
    return lambda assay: (share, _shares_of_mdri(assay) @ passing, 0, -cutoff * passing.mean())


def _with_interval(prior: Prior, factor: float, unit: str) -> str:
    lower, median, upper = factor * prior.quantile([0.025, 0.5, 0.975])
    return f"{median:.3g}{unit}" + ("" if prior.is_fixed else f" (95% interval {lower:.3g}-{upper:.3g})")
