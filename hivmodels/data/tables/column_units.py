"""Brings a sheet's columns to our units: proportions of 1, rates per person-year, and single people."""

import json
from typing import Any, NamedTuple

from hivmodels.data.cells import notation, units, values
from hivmodels.data.log import DataLog
from hivmodels.data.tables.table import DENOMINATORS, Table

_OF_PRECISION = ("std_error", "ci_lower", "ci_upper")
# No standard error or confidence limit is this many times the table's highest estimate.
_WIDEST_INTERVAL = 5
PER_ADVICE = (
    "Say which unit the table has: add per = 1000 for rates per 1,000, per = 100000 for rates per 100,000, or "
    "per = 100 (or percent = true) for rates per 100."
)


class UnitQuestion(ValueError):
    """A column whose unit only the user can settle."""


class _Estimate(NamedTuple):
    """A column whose own header or cells state its unit. `highest` is as written."""

    per: int
    highest: float
    is_headed: bool


class ColumnUnits:
    """A column's unit comes from the settings, its header, the estimate whose precision it gives, or its values."""

    def __init__(self, table: Table, name: str, has_rates: bool) -> None:
        self._table, self._name, self._has_rates = table, name, has_rates
        self._in_percent: set[str] = set()
        self._estimates: dict[str, _Estimate] = {}
        self._measures: set[units.Measure | None] = set()
        self._rescaled: set[units.Measure | None] = set()

    def converted(
        self, column: str, header: str, parser: values.Parser, cells: list[Any], used: list[int], log: DataLog
    ) -> list[Any]:
        """`used` are the positions of the cells in the selected rows. Raises UnitQuestion."""
        self._measures.add(measure := units.measure(column, parser))
        if measure in ("share", "rate"):
            per = self._denominator(column, header, measure, cells, [cells[i] for i in used])
            self._note_denominator(column, measure, per, log)
            self._rescaled |= {measure} if per != 1 else set()
            return cells if per == 1 else units.rescaled(cells, per=per)
        stated = self._table.percent
        if (column in stated) if isinstance(stated, list) else (stated and column == "share"):
            log.note(f"{self._name}: {column} is read as percentages.")
            return units.rescaled(cells, per=100)
        if stated in (None, True) and parser is values.non_negative and units.says_percent(header):
            raise UnitQuestion(_not_a_count(100, "percent = false") if measure else _headed_percent(column))
        if measure != "count" or (times := self._multiple(column, header)) == 1:
            return cells
        log.note(f"{self._name}: {column} is read in {'thousands' if times == 1000 else 'millions'}.")
        self._rescaled.add(measure)
        return units.rescaled(cells, times=times)

    def warn_of_ignored(self, remarks: list[str], log: DataLog) -> None:
        """A title or a column of units does not say which columns it means, so the user is asked."""
        as_written, table = self._measures - self._rescaled, self._table
        for remark in remarks:
            times, per = units.multiple(remark), units.denominator(remark)
            if times and "count" in as_written and table.in_thousands is None:
                remedy = "add in_thousands = true" if times == 1000 else 'add "in millions" to their header'
                advice = f"If the counts are in that unit, {remedy}; if not, add in_thousands = false."
            elif per and (table.per, table.percent) == (None, None) and as_written & _measures_per(per):
                advice = f"If the estimates are in that unit, add per = {per}; if not, add per = 1."
            else:
                continue
            log.warn(f"{self._name}: the table says {remark!r:.80}, but its numbers are read as they stand. {advice}")
            return

    def unused_settings(self) -> list[str]:
        """Faults of the settings that no column has taken up."""
        faults = []
        if (self._table.per or 1) > 1 and not self._measures & {"share", "rate"}:
            faults.append(
                "`per` applies to rates and shares, and none is read here. For counts in thousands, write "
                "in_thousands = true in its place."
            )
        if self._table.in_thousands and "count" not in self._measures and self._name != "population":
            faults.append(
                "`in_thousands` applies to counts of people, and none is read here. For rates per 1,000, write "
                "per = 1000 in its place."
            )
        return faults

    def _multiple(self, column: str, header: str) -> int:
        stated, headed = self._table.in_thousands, units.multiple(header)
        if (per := units.denominator(header)) and not units.says_percent(header) and self._table.per != 1:
            raise UnitQuestion(_not_a_count(per, "per = 1"))
        if stated is False:
            return 1
        if stated is True or column in (stated or ()):
            if headed not in (None, 1000):
                raise UnitQuestion("is headed in millions. Remove `in_thousands`, and the header is followed.")
            return 1000
        return headed or 1

    def _denominator(self, column: str, header: str, measure: str, cells: list[Any], selected: list[Any]) -> int:
        headed, is_signed = units.denominator(header), any(map(units.has_percent_sign, selected))
        if (stated := self._stated(column, measure)) is not None:
            if stated[0] != 1 and (own := 100 if is_signed else headed) not in (None, stated[0]):
                raise UnitQuestion(
                    f"is {'written' if is_signed else 'headed'} as per {own:,}, but the table has {stated[1]}. "
                    + (f"Write per = {own} in its place." if own in DENOMINATORS else "Remove that setting.")
                )
            return stated[0]
        percent_is_settled = self._table.percent is not None
        if percent_is_settled and units.says_percent(header):
            headed = None
        written = (cell[:-1] if units.has_percent_sign(cell) else cell for cell in selected)
        highest = max((notation.bare_number(cell) or 0 for cell in written), default=0)
        estimate = self._estimates.get(_prefix(column)) if column.endswith(_OF_PRECISION) else None
        if headed:
            # Such values may have been divided already, under the header that they came with.
            fits_as_it_is = 0 < highest <= (units.HIGHEST_INCIDENCE if column == "incidence" else 1)
            if fits_as_it_is and not (units.says_percent(header) or column.endswith(_OF_PRECISION)):
                raise UnitQuestion(
                    f"is headed as per {headed:,}, but its values are low enough to have been divided already. "
                    f"Add per = {headed} if they have not, or per = 1 if they have."
                )
            if not column.endswith(_OF_PRECISION) and (measure == "rate" or headed != 100):
                self._estimates[_prefix(column)] = _Estimate(headed, highest, is_headed=True)
            return headed
        if estimate and not is_signed:
            per, highest_estimate, is_headed = estimate
            fits_as_it_is = highest < _WIDEST_INTERVAL * highest_estimate / per
            # A workbook may show an estimate as a percentage, and its limits as they are stored.
            if not is_headed and fits_as_it_is:
                return 1
            if highest and (fits_as_it_is or not is_headed):
                raise UnitQuestion(
                    f"states no unit, beside estimates per {per:,}. Add per = {per} if it has their unit; if not, "
                    "convert it to theirs."
                )
            return per
        if column == "incidence" and is_signed and not percent_is_settled:
            self._estimates[_prefix(column)] = _Estimate(100, highest, is_headed=False)
        if measure == "rate" or percent_is_settled:
            return 1
        percent = notation.in_percent(column, selected, bool(self._in_percent - {column}))
        if is_signed:
            self._in_percent.add(column)
        # The rows left out may hold percentages, or else another indicator.
        if percent is None or (not percent and notation.in_percent(column, cells, beside_percentages=False)):
            beside = json.dumps(sorted(self._in_percent - {column}))
            if column.endswith(_OF_PRECISION) and self._in_percent - {column}:
                raise UnitQuestion(
                    f"may hold percentages or proportions. Add percent = true if 0.5 means 0.5%, or percent = {beside} "
                    "if it means 50%."
                )
            raise UnitQuestion(percent_question(column))
        return 100 if percent else 1

    def _stated(self, column: str, measure: str) -> tuple[int, str] | None:
        """The denominator that the settings give the column, and the setting that does."""
        percent, per = self._table.percent, self._table.per
        if percent is True or (isinstance(percent, list) and column in percent):
            return 100, "percent = true" if percent is True else f'"{column}" under `percent`'
        return (per, f"per = {per}") if per and (measure == "rate" or not self._has_rates) else None

    def is_presumed(self, column: str, header: str) -> bool:
        """Whether a column of shares is read as proportions only because nothing says otherwise."""
        is_stated = self._table.percent is not None or self._table.per or units.denominator(header)
        return not (is_stated or column in self._in_percent or _prefix(column) in self._estimates)

    def _note_denominator(self, column: str, measure: str, per: int, log: DataLog) -> None:
        if per == 100:
            self._in_percent.add(column)
        if per not in (1, 100):
            log.note(f"{self._name}: {column} is read as per {per:,}.")
        elif per == 100 or (measure == "share" and not column.endswith(_OF_PRECISION)):
            unit = "percentages" if column in self._in_percent else "proportions of 1"
            log.note(f"{self._name}: {column} is read as {unit}.")


def _measures_per(denominator: int) -> set[str]:
    """Shares are asked about by their values if they may be percentages."""
    return {"rate"} if denominator == 100 else {"rate", "share"}


def _prefix(column: str) -> str:
    """What an estimate shares with the columns of its precision."""
    return "recent_" if column.startswith("recent_") else ""


def percent_question(column: str) -> str:
    return (
        "may hold percentages or proportions. Add percent = true if 0.5 means 0.5%, or percent = false if it "
        f'means 50%. If only some columns are percentages, list them, as in percent = ["{column}"].'
    )


def _headed_percent(column: str) -> str:
    return (
        f'is headed as a percentage. Add percent = ["{column}"] to divide it by 100, '
        "or percent = false to read it as it is."
    )


def _not_a_count(per: int, override: str) -> str:
    return (
        f"is headed as {'a percentage' if per == 100 else f'per {per:,}'}, but a count is needed. Give the counts, or "
        f"name the column as a share or rate with `columns`. If it does hold counts, add {override}."
    )
