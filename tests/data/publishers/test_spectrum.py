import zipfile

import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.data import limits
from tests.data.population.surveys import survey
from tests.data.publishers.files import as_text, spectrum_blocks, spectrum_file
from tests.helpers import refusal


@pytest.fixture
def path(tmp_path):
    return spectrum_file(tmp_path / "simulated.PJNZ")


def value_in(tables, row):
    """One of the reference's quantities, from our tables."""
    quantity, *group = row.quantity.split(":")
    if quantity in tables["about"]:
        return tables["about"][quantity].item()
    if group:
        rows = tables["epp_anc" if "anc" in quantity else "epp_surveys"].query("subpopulation == @group[0]")
        if quantity == "epp_anc_observations":
            return len(rows)
        rows = rows[(rows.year == row.year) & (rows.clinic == group[1] if group[1:] else True)]
        column = {"percent": "prevalence", "se": "std_error", "tested": "tested"}[quantity.rpartition("_")[2]]
        return rows[column].item() * (1 if column == "tested" else 100)
    name, column = {
        "aids_deaths": ("hiv_deaths", "hiv_deaths"),
        "on_art_modelled": ("on_art", "on_art"),
        "art_input_number": ("art", "on_art_end"),
        "art_input_percent": ("art", "percent_on_art"),
        "cd4_threshold": ("art", "cd4_threshold"),
        "total_fertility": ("fertility", "asfr"),
        "fertility_percent": ("fertility", "percent_of_total"),
        "survival_ratio": ("life_table", "survival_ratio"),
        "sex_ratio_at_birth": ("sex_ratio", "males_per_female"),
    }.get(quantity, (quantity, quantity))
    rows = tables[name][tables[name].year == row.year]
    rows = rows[rows.sex == row.sex] if row.sex in ("female", "male") else rows
    if (ages := rows.get("age", rows.get("age_min"))) is not None:
        first, _, last = row.ages.replace("+", "-999").partition("-")
        rows = rows[ages.between(int(first), int(last or first))]
    if quantity == "total_fertility":
        return rows.total_fertility.iloc[0]
    return rows[column].sum(min_count=1) * {"cd4_threshold": 0.5, "sex_ratio_at_birth": 100}.get(quantity, 1)


def test_every_value_that_a_separate_parser_found(shared):
    expected = pd.read_csv(shared / "data/spectrum/expected.csv")
    assert len(expected) == 75
    for name, rows in expected.groupby("file"):
        tables = hm.read_spectrum(shared / "data/spectrum" / name)
        found = {(row.quantity, row.ages): value_in(tables, row) for row in rows.itertuples()}
        assert found == pytest.approx(dict(zip(found, rows.value, strict=True)), rel=1e-6)


def test_rates_follow_from_the_counts(path):
    tables = {name: table.query("year == 2010") for name, table in hm.read_spectrum(path).items() if "year" in table}
    assert tables["excess_mortality"].query("0 < age < 80").excess_mortality.tolist() == pytest.approx([0.04] * 158)
    assert set(tables["coverage"].treated_share.round(9)) == {0.3}
    assert set(tables["modelled_incidence"].query("age_min < 80").incidence.round(9)) == {0.01}
    assert set(tables["fertility"].asfr.round(9)) == {0.1}
    assert tables["life_table"].query("sex == 'male'").nLx.sum() == pytest.approx(0.99 / 0.01)
    assert tables["population"].groupby("sex").population.sum().to_dict() == {"female": 162_000, "male": 81_000}


@pytest.mark.parametrize(("version", "counted"), [("5.87", 0.5), ("6.19", 0.5), ("6,13", 0.5), ("6.2 Beta 29", 1)])
def test_the_version_says_when_people_are_counted(tmp_path, version, counted):
    path = spectrum_file(tmp_path / "a.pjnz", spectrum_blocks(version))
    tables = hm.read_spectrum(path)
    for sources in ({"population": path, "excess_mortality": path}, tables):
        model = hm.Joint(
            survey().drop(columns="recent"), **{name: sources[name] for name in ("population", "excess_mortality")}
        )
        assert model.inputs["population"].year.min() == 2000 + counted
        assert model.inputs["excess_mortality"].year.min() == 2001 + counted - 0.5


def test_one_file_serves_every_model(path):
    rounds = pd.concat([survey(year=2005), survey(year=2010)]).drop(columns="recent")
    joint = hm.Joint(rounds, population=path, excess_mortality=path, coverage=path)
    assert "recognised as a file of Spectrum 6.3" in str(joint)
    assert joint.layout.counts_people
    assert set(joint.inputs["spectrum"].incidence.round(2)) == {0.01}
    demography = dict.fromkeys(("population", "fertility", "life_table", "sex_ratio"), path)
    assert hm.CCMPP(rounds, start_year=2001, **demography).layout.base.sum() == pytest.approx(243_000)
    assert "holds no survey table" in refusal(hm.Catalytic, path)


@pytest.mark.parametrize("on_art_at", ["start", "end"])
def test_the_programme_is_counted_on_31_december(path, on_art_at):
    counts = hm.ArtAccess(path, on_art_at=on_art_at).inputs["on_art"].query("sex == 'male'").set_index("year").events
    assert (counts[2006], counts.index.max()) == (100, 2019)


@pytest.mark.parametrize(("flag", "expected"), [(None, 55), (1, 55), (0, 110)])
def test_numbers_on_art_are_adjusted_unless_the_flag_is_off(tmp_path, flag, expected):
    blocks = spectrum_blocks() | {
        "AdultPatsAllocToFromOtherRegion": dict.fromkeys((3, 4), [10] * 21),
        "AdultARTAdjFactor": dict.fromkeys((3, 4), [0.5] * 21),
    }
    blocks |= {} if flag is None else {"AdultARTAdjFactorFlag": {2: [flag]}}
    art = hm.read_spectrum(spectrum_file(tmp_path / "a.PJNZ", blocks))["art"].query("sex == 'male'").set_index("year")
    assert (art.on_art_end[2005], art.percent_on_art[2020]) == (expected, 90)


@pytest.mark.parametrize("version", ["5.4", "6.5", "7.0", "next"])
def test_an_unknown_version_is_refused(tmp_path, version):
    assert "only versions 5.56 to 6.44" in refusal(
        hm.read_spectrum, spectrum_file(tmp_path / "a", spectrum_blocks(version))
    )


def test_an_unknown_tag_is_named(tmp_path):
    blocks = {tag.replace("BigPop MV3", "BigPop MV4"): rows for tag, rows in spectrum_blocks().items()}
    assert "<BigPop MV3>" in refusal(hm.read_spectrum, spectrum_file(tmp_path / "a.PJNZ", blocks))


def test_foreign_and_truncated_files_are_refused(path, tmp_path):
    whole = path.read_bytes()
    for content, words in ((whole[: len(whole) // 2], "cut short"), (b"year,age\n", "not a Spectrum"), (b"", "not a")):
        path.write_bytes(content)
        assert words in refusal(hm.read_spectrum, path)
    for names, words in ((["a.txt"], "no .DP part"), (["a.PJNZ", "b.PJNZ"], "several projections")):
        with zipfile.ZipFile(path, "w") as archive:
            for name in names:
                archive.writestr(name, "")
        assert words in refusal(hm.read_spectrum, path)
    assert list(tmp_path.iterdir()) == [path]


def test_a_zip_bomb_is_refused_unread(path, monkeypatch):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("a.DP", bytes(limits.EXPANDED_SPECTRUM_BYTES + 1))
    monkeypatch.setattr(zipfile.ZipFile, "open", lambda *_: pytest.fail("It was expanded."))
    assert "when expanded" in refusal(hm.read_spectrum, path)


def test_xml_entities_are_not_expanded(path):
    spectrum_file(path, xml=b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>')
    assert "doctype" in refusal(hm.read_spectrum, path)


EPP = b"""<java><object class="epp2011.core.sets.ProjectionSet"><void property="name"><string>Urban</string></void>
<void property="siteNames"><array length="1"><void index="0"><string>Clinic</string></void></array></void>
<void property="survData"><array><void index="0"><array><void index="5"><double>12.5</double></void>
<void index="7"><double>-1</double></void></array></void></array></void>
<void property="survSampleSizes"><array><void index="0"><array><void index="5"><int>200</int></void>
<void index="6"><int>100</int></void><void index="7"><int>50</int></void>
</array></void></array></void></object></java>"""


def test_an_omitted_prevalence_is_zero_and_minus_one_is_missing(path):
    clinics = hm.read_spectrum(spectrum_file(path, xml=EPP))["epp_anc"]
    assert clinics[["year", "prevalence", "tested"]].to_numpy().tolist() == [[1990, 0.125, 200], [1991, 0, 100]]


def test_damaged_files_are_read_or_refused_and_never_crash(path):
    rng, text, whole = np.random.default_rng(0), as_text(spectrum_blocks()), path.read_bytes()
    junk = [b"", b",", b"\n", b'"', b"<", b"\x00", b"\xff", b"nan", b"1e999", b"-", b"\r", b"9" * 400]

    def damaged(content):
        start = int(rng.integers(len(content)))
        return content[:start] + junk[rng.integers(len(junk))] + content[start + int(rng.choice([0, 1, 30])) :]

    refused = 0
    for trial in range(90):
        if trial % 3:
            spectrum_file(path, **({"DP": damaged(text)} if trial % 3 == 1 else {"xml": damaged(EPP)}))
        else:
            path.write_bytes(damaged(whole))
        try:
            assert len(hm.read_spectrum(path)["population"]) == 21 * 162
        except hm.InputError:
            refused += 1
    assert 20 < refused < 90
