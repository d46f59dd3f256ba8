"""The numbers in a Spectrum file's .DP and .PJN parts. Each is a block of comma-separated rows under a tag."""

import csv
import io
import re
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import islice
from pathlib import Path

import numpy as np

from hivmodels.data.publishers.spectrum.archive import read_part
from hivmodels.errors import Fault, InputError

AGES, GROUPS = 81, 17
# The order of the file's rows.
SEXES = ("male", "female")
_OLDEST_VERSION, _NEWEST_VERSION = 5.56, 6.44
TESTED_VERSIONS = f"{_OLDEST_VERSION} to {_NEWEST_VERSION}"
OTHER_VERSION_REMEDY = "Save it from one of those, or export its tables as CSV."
# From this version on, stocks are counted on 31 December, and not at mid-year.
_YEAR_END_FROM = 6.2
_FIRST_VALUE, _LONGEST_ROW = 3, 100_000
_DAY_ZERO = date(1899, 12, 30)


class Blocks:
    def __init__(self, path: Path, suffix: str) -> None:
        self._source, self._suffix = str(path), suffix
        self._text = b"\n" + (read_part(path, suffix) or b"").removeprefix(b"\xef\xbb\xbf")

    def has(self, tag: str) -> bool:
        return self._start(tag) is not None

    def tags(self) -> list[str]:
        return [tag.decode(errors="replace") for tag in re.findall(rb"\n<([^>\n]{1,100})>", self._text)]

    def rows(self, tag: str, offsets: Sequence[int]) -> list[list[str]]:
        """The values of these rows, counted from the tag's."""
        start = self._start(tag)
        if start is None:
            raise self.fault(tag, "is not there, so this is a version of Spectrum that cannot be read")
        stream = io.BytesIO(self._text)
        stream.seek(start + 1)
        lines = list(islice(iter(lambda: stream.readline(_LONGEST_ROW), b""), max(offsets) + 1))
        if len(lines) <= max(offsets) or any(line.startswith(b"<") for line in lines[1:]):
            raise self.fault(tag, "has fewer rows than it should")
        try:
            return [next(csv.reader([lines[row].decode(errors="replace")]), [])[_FIRST_VALUE:] for row in offsets]
        except csv.Error:
            raise self.fault(tag, "has a row that cannot be split into cells") from None

    def numbers(self, tag: str, offsets: Sequence[int], count: int) -> np.ndarray:
        try:
            found = np.array([row[:count] for row in self.rows(tag, offsets)], float)
        except InputError:
            raise
        except ValueError:
            found = np.empty(0)
        if found.shape != (len(offsets), count) or not (np.abs(found) < 1e12).all():
            raise self.fault(tag, "has a cell that is blank or is not a number")
        return found

    def text(self, tag: str) -> str:
        return next(iter(self.rows(tag, [2])[0]), "").strip()

    def fault(self, tag: str, problem: str) -> InputError:
        message = f"the block <{tag}> of its {self._suffix} part {problem}. Open it in Spectrum, and save it again."
        return InputError(Fault(message, self._source))

    def _start(self, tag: str) -> int | None:
        found = self._text.find(f"\n<{tag}>".encode())
        return None if found < 0 else found


class Projection:
    """Arrays are by sex, then age where they have one, then year. The last age is 80 and over."""

    def __init__(self, path: Path) -> None:
        self._path, self._blocks = path, Blocks(path, ".DP")
        self.has, self.tags = self._blocks.has, self._blocks.tags
        self.version = self._checked_version()
        self.is_newer = self.version > _NEWEST_VERSION
        first, last = (int(self._blocks.numbers(tag, [2], 1).item()) for tag in ("FirstYear MV2", "FinalYear MV2"))
        if not 1900 <= first < last <= 2200:
            raise self._blocks.fault("FinalYear MV2", f"ends a projection that runs from {first} to {last}")
        self.years = np.arange(first, last + 1)
        # How far into its year a stock is counted. A flow covers the twelve months up to then.
        self.counted_at = 1.0 if self.version >= _YEAR_END_FROM else 0.5

    def about(self) -> dict[str, str | float]:
        details, region = Blocks(self._path, ".PJN"), "Projection Parameters - Subnational Region Name2"
        return {
            "name": details.text("Projection Name"),
            "version": self.version,
            "country_code": int(details.numbers("Projection Parameters", [2], 1).item()),
            "region": details.text(region) if details.has(region) else "",
            "region_code": int(details.numbers(region, [3], 1).item()) if details.has(region) else 0,
        }

    def year_computed(self) -> int | None:
        """The year in which Spectrum ran the projection, which it records as a count of days."""
        days = re.match(r"\d{5}(?!\d)", self._blocks.text("ValidDate MV")) if self.has("ValidDate MV") else None
        return (_DAY_ZERO + timedelta(int(days[0]))).year if days else None

    def by_year(self, tag: str, *offsets: int) -> np.ndarray:
        return self._blocks.numbers(tag, offsets, len(self.years))

    def by_age(self, tag: str, ages: int = AGES, female_row: int | None = None) -> np.ndarray:
        return np.stack([self.by_year(tag, *range(row, row + ages)) for row in (3, female_row or 3 + ages)])

    def population(self) -> np.ndarray:
        if self._blocks.has("BigPop MV2") and not self._blocks.has("BigPop MV3"):
            # Each sex is followed by its urban and its rural people.
            return self.by_age("BigPop MV2", female_row=3 + 3 * AGES)
        return self.by_age("BigPop MV3")

    def by_finest_age(self, single_tag: str, grouped_tag: str) -> tuple[np.ndarray, int]:
        """By single age, or by five-year group where that block is absent or all zeros; and the width of a group."""
        # Each age has rows for both sexes, men and women. Some versions get the first wrong.
        if self._blocks.has(single_tag) and (single := self.in_threes(single_tag, 3, AGES)).any():
            return single, 1
        return self.in_threes(grouped_tag, 6, GROUPS), 5

    def non_aids_excess_deaths(self) -> np.ndarray:
        """The excess deaths of people with HIV that are not put down to AIDS. Older versions have none."""
        tag = "NonAIDSExcessDeathsSingleAge MV"
        if not self.has(tag):
            return np.zeros((len(SEXES), AGES, len(self.years)))
        # Both sexes, men and women follow each other. Each has two rows for all ages, then two for each age, which
        # divide the deaths by treatment.
        rows = self.by_year(tag, *range(3, 3 + 3 * (AGES + 1) * 2))
        return rows.reshape(3, AGES + 1, 2, -1)[1:, 1:].sum(axis=2)

    def adults_on_art(self) -> tuple[np.ndarray, np.ndarray]:
        """The programme's figures for 31 December, and which of them are percentages and not numbers."""
        given, is_percent = self.by_year("HAARTBySex MV", 4, 5), self.by_year("HAARTBySexPerNum MV", 4, 5) == 1
        numbers, has = given, self._blocks.has
        if has("AdultPatsAllocToFromOtherRegion"):
            numbers = numbers + self.by_year("AdultPatsAllocToFromOtherRegion", 3, 4)
        is_off = has("AdultARTAdjFactorFlag") and not self._blocks.numbers("AdultARTAdjFactorFlag", [2], 1).item()
        if has("AdultARTAdjFactor") and not is_off:
            numbers = numbers * self.by_year("AdultARTAdjFactor", 3, 4)
        return np.where(is_percent, given, numbers), is_percent

    def in_threes(self, tag: str, male_row: int, count: int) -> np.ndarray:
        return np.stack([self.by_year(tag, *range(row, row + 3 * count, 3)) for row in (male_row, male_row + 1)])

    def _checked_version(self) -> float:
        known, remedy = TESTED_VERSIONS, OTHER_VERSION_REMEDY
        if not self._blocks.has("ValidVers MV"):
            message = f"states no version, so it is damaged or older than the versions that can be read, {known}."
            raise InputError(Fault(f"{message} {remedy}", str(self._path)))
        # Computers set to French write 6,13, which may stand as two cells.
        written = ",".join(filter(None, self._blocks.rows("ValidVers MV", [2])[0][:2])).strip()
        found = re.match(r"\d[.,]\d+(?= |$)", written)
        version = float(found[0].replace(",", ".")) if found else np.nan
        if not version >= _OLDEST_VERSION:
            message = f"is from Spectrum version {written!r:.40}, but only versions {known} can be read."
            raise InputError(Fault(f"{message} {remedy}", str(self._path)))
        return version
