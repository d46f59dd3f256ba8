"""What differs between Spectrum's files: ART as a percentage, deaths not due to AIDS, and newer versions."""

import re
import zipfile

import numpy as np
import pytest

import hivmodels as hm
from tests.data.publishers.files import YEARS, spectrum_blocks, spectrum_file
from tests.helpers import refusal

# As a count of days, 1 July 2016.
COMPUTED_IN_2016 = {"ValidDate MV": {2: ["42552.5"]}}


def men_on_art(tmp_path, in_percent, version="6.3", **more):
    """The programme counts 7 men where it gives a number. At each age, Spectrum models one more man each year."""
    blocks = spectrum_blocks(version) | {
        "HAARTBySex MV": dict.fromkeys((4, 5), np.where(YEARS < 2005, 0, np.where(in_percent, 40, 7))),
        "HAARTBySexPerNum MV": dict.fromkeys((4, 5), 1 * in_percent),
        "OnARTBySingleAge MV": dict.fromkeys(range(2, 245), np.maximum(YEARS - 2004, 0)),
    }
    model = hm.ArtAccess(spectrum_file(tmp_path / "a.PJNZ", blocks | more))
    assert "entered as a percentage" in " ".join(model.log.notes)
    assert "nobody is treated" not in " ".join(model.log.warnings)
    counts = model.inputs["on_art"].query("sex == 'male'")
    return dict(zip(counts.year - 1, counts.events, strict=True))


@pytest.mark.parametrize(("version", "ahead", "last"), [("6.3", 0, 2020), ("5.87", 0.5, 2019)])
def test_percentages_on_art_become_spectrums_numbers_for_december(tmp_path, version, ahead, last):
    expected = {year: 66 * (year + ahead - 2004) for year in range(2005, last + 1)}
    assert men_on_art(tmp_path, YEARS > 0, version) == expected


def test_percentages_before_the_last_count_are_records_and_later_ones_are_targets(tmp_path):
    assert men_on_art(tmp_path, YEARS != 2007) == {2005: 66, 2006: 132, 2007: 7}


def test_percentages_are_records_until_the_file_was_computed(tmp_path):
    counts = men_on_art(tmp_path, YEARS != 2007, **COMPUTED_IN_2016)
    assert (counts[2007], counts[2015], max(counts)) == (7, 66 * 11, 2015)


def test_a_projection_that_ends_at_mid_year_leaves_out_its_last_count(tmp_path):
    blocks = spectrum_blocks("5.87") | {"HAARTBySexPerNum MV": dict.fromkeys((4, 5), 0 * YEARS)}
    assert hm.ArtAccess(spectrum_file(tmp_path / "a.PJNZ", blocks)).inputs["art"].year.max() == 2019


def test_france_has_people_on_art_and_deaths_not_due_to_aids(shared):
    tables = hm.read_spectrum(shared / "data/spectrum/france_default.PJNZ")
    assert tables["art"].query("on_art_end > 0").year.unique().tolist() == list(range(2000, 2025))
    # Both sums are from the rows that the R package eppasm reads.
    adults = tables["hiv_deaths"].query("year == 2023 and age >= 15")
    assert (round(adults.aids_deaths.sum()), round(adults.hiv_deaths.sum())) == (684, 940)


def test_excess_mortality_counts_deaths_not_due_to_aids(tmp_path):
    # The rows for both sexes and for all ages hold 99, and must not be read.
    values = [99] * 164 + [99, 99] + [1, 2] * 81 + [99, 99] + [4, 8] * 81
    rows = {row: [value] * len(YEARS) for row, value in enumerate(values, 3)}
    path = spectrum_file(tmp_path / "a.PJNZ", spectrum_blocks() | {"NonAIDSExcessDeathsSingleAge MV": rows})
    rates = hm.read_spectrum(path)["excess_mortality"].query("0 < age < 80").round(9)
    assert set(zip(rates.sex, rates.excess_mortality, strict=True)) == {("male", 7 / 100), ("female", 20 / 200)}


def newer_blocks():
    blocks = spectrum_blocks("6.45")
    for tag, both in (("NewInfectionsBySingleAge MV", 27), ("OnARTBySingleAge MV", 90)):
        blocks[tag] |= {row: [both] * len(YEARS) for row in range(2, 245, 3)}
    groups = [people * ages for ages in [81, *[5] * 16, 1] for people in (300, 100, 200)]
    return blocks | {"HIV MV": {row: [people] * len(YEARS) for row, people in enumerate(groups, 2)}}


def test_a_newer_version_is_read_with_a_note(tmp_path):
    model = hm.ArtAccess(spectrum_file(tmp_path / "new.PJNZ", newer_blocks()))
    assert "version 6.45 is newer than those tested" in " ".join(model.log.notes)
    assert model.inputs["art"].equals(hm.ArtAccess(spectrum_file(tmp_path / "old.PJNZ")).inputs["art"])


@pytest.mark.parametrize(
    ("tag", "rows", "words"),
    [
        ("HIVBySingleAge MV2", {40: [150] * 21}, "do not add up to the age groups in <HIV MV>"),
        ("OnARTBySingleAge MV", {60: [31] * 21}, "the sexes in <OnARTBySingleAge MV> do not add up"),
        ("BigPop MV3", {40: [1] * 21}, "more people with HIV than people"),
        ("NonAIDSExcessDeathsSingleAge MV2", {2: [0]}, "<NonAIDSExcessDeathsSingleAge MV2> has a layout"),
        ("AdultARTAdjFactor MV", {2: [0]}, "<AdultARTAdjFactor MV> has a layout"),
    ],
)
def test_a_newer_version_that_differs_is_refused(tmp_path, tag, rows, words):
    blocks = newer_blocks()
    blocks[tag] = blocks.get(tag, {}) | rows
    assert words in refusal(hm.ArtAccess, spectrum_file(tmp_path / "a.PJNZ", blocks))


@pytest.mark.parametrize("name", ["france_default", "demo_mwi2024_v6.36"])
def test_real_files_pass_the_checks_of_a_newer_version(shared, tmp_path, name):
    path = shared / f"data/spectrum/{name}.PJNZ"
    with zipfile.ZipFile(path) as archive:
        parts = {part.rpartition(".")[2]: archive.read(part) for part in archive.namelist() if part.endswith(".DP")}
    parts["DP"] = re.sub(rb"(<ValidVers MV>.*\n.*\n[^\d\n]*)[\d.]+", rb"\g<1>6.45", parts["DP"])
    assert "6.45 is newer" in hm.read_spectrum(spectrum_file(tmp_path / "a.PJNZ", **parts))["about"].notes.item()
