import gzip
import unicodedata

import pytest

from hivmodels.data.log import DataLog
from tests.data.samples import COUNTED, COUNTS, cells, counted, written
from tests.helpers import refusal

HEADER, _, BODY = COUNTS.partition("\n")
SEMICOLONS = COUNTS.replace(",", ";")
FORMS = {
    "clean": COUNTS,
    "windows line ends": COUNTS.replace("\n", "\r\n"),
    "old mac line ends": COUNTS.replace("\n", "\r"),
    "tabs": COUNTS.replace(",", "\t"),
    "bars": COUNTS.replace(",", "|"),
    "semicolons": SEMICOLONS,
    "separator line": "sep=;\n" + SEMICOLONS,
    "decimal commas": SEMICOLONS.replace("12.5", "12,5"),
    "quoted decimal commas": COUNTS.replace("12.5", '"12,5"'),
    "thousands commas": COUNTS.replace("1200", '"1,200"'),
    "thousands points": SEMICOLONS.replace("12.5", "12,5").replace("1200", "1.200"),
    "thousands spaces": SEMICOLONS.replace("1200", "1\u202f200"),
    "thousands apostrophes": COUNTS.replace("1200", "1'200"),
    "exponents": COUNTS.replace("1200", "1.2E+03"),
    "whole numbers with a point": COUNTS.replace("2013", "2013.0"),
    "titles": "Table 3: HIV by site, sex, and age\nYear,2013\n\n" + COUNTS,
    "a title with commas above semicolons": "Prevalence, by sex, age, and site\n" + SEMICOLONS,
    "group names above the header": "Who,,,,HIV,\n" + COUNTS,
    "units under the header": f"{HEADER}\n,,,(years),-,count\n{BODY}",
    "empty rows": "\n" + COUNTS.replace("\nNorth", "\n,,,,,\n  \nNorth") + "\n,,,,,\n",
    "footnotes": COUNTS + "\nSource: simulated, 2013\n* provisional\nRows may not add up to the total,,,,,\n",
    "a total": COUNTS + "Total,,,,131.5,4600\nNote: simulated\n",
    "a total for both sexes": COUNTS + ",Total,2013,,131.5,4600\n",
    "headers as words": f" SITE,Sex ,Year,Age Group (years),Positive (n),TESTED\n{BODY}",
    "headers run together": COUNTS.replace("age_group", "AgeGroup"),
    "spaces": COUNTS.replace(",", " , "),
    "empty columns": "".join(f",{line},,\n" for line in COUNTS.splitlines()),
    "letter case in labels": COUNTS.replace("Zambézia,male", "ZAMBÉZIA,MALE"),
    "separate accents": COUNTS.replace("Zambézia", unicodedata.normalize("NFD", "Zambézia"), 1),
    "invisible characters": COUNTS.replace("North", "North\u200b\xa0"),
    "women and men": COUNTS.replace("female", "Women").replace("male", "M"),
    "dashes and words in bands": COUNTS.replace("10-14", "10\u201314").replace("15-19", "15 to 19"),
    "a band turned into a date": COUNTS.replace("10-14", "Oct-14"),
    "bands under the header age": COUNTS.replace("age_group", "age"),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_reads_as_the_clean_one(form, tmp_path):
    log = DataLog()
    assert counted(written(tmp_path, FORMS[form]), log) == COUNTED
    assert not log.warnings


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(encoding, tmp_path):
    assert counted(written(tmp_path, COUNTS, encoding)) == COUNTED


@pytest.mark.parametrize(("site", "encoding"), [("Одеса", "cp1251"), ("云南", "gbk")])
def test_other_code_pages_are_asked_for(site, encoding, tmp_path):
    path = written(tmp_path, f"site,hiv\nNorth,1\n{site},0\n", encoding)
    assert "row 3: is not UTF-8 text. Save it as UTF-8, or name its code page" in refusal(cells, path)
    assert set(cells(path, encoding=encoding).site) == {"North", site}
    assert "is not an encoding" in refusal(cells, path, encoding="windows")


def test_a_stray_byte_does_not_garble_the_other_accents(tmp_path):
    path = tmp_path / "survey.csv"
    path.write_bytes(COUNTS.encode().replace(b"North", b"N\xf6rth"))
    assert "row 4: is not UTF-8" in refusal(cells, path)


def test_what_is_left_out_or_assumed_is_noted(tmp_path):
    log = DataLog()
    text = "Title\n" + COUNTS.replace("10-14", "14-Oct") + "North,,2013,15-19,,9\nTotal,,,,1,2\nSource: us\n"
    cells(written(tmp_path, text, "cp1252"), log)
    assert [note.removeprefix("survey: ") for note in log.notes[1:]] == [
        "1 row left out: above the header in row 2.",
        "1 row left out: notes below the table.",
        "1 row left out: the total in row 7.",
        "read as Western European Windows text. If 'Zambézia' is misspelt, set `encoding`.",
        "dates read: 2013.5.",
        "'14-Oct' is read as ages 10-14, turned into a date by a spreadsheet.",
        "1 row left out: no sex.",
    ]


@pytest.mark.parametrize(
    ("text", "tested"),
    [
        ("hiv,recent\nPositive,Recent\nNegative,\nNegative,\n", 3),
        ("site,positive,tested\nNorth,1,10\n*South,1,10\n", 20),
        ("hiv\nPositive\nNegative\n", 2),
        ("sex,age,positive,tested\nTotal,20,1,10\nTotal,21,1,10\n", 20),
        ("sex,year,positive,tested\nf,2010,1,10\nm,2010,1,10\nTotal,2015,1,10\n", 30),
        ("site,positive,tested\nNorth,1,10\nEast London Health District Two,1,10\n", 20),
    ],
)
def test_data_are_not_taken_for_headers_totals_or_notes(text, tested, tmp_path):
    assert cells(written(tmp_path, text)).query("outcome == 'hiv'").people.sum() == tested


def test_row_numbers_hold_through_a_long_file(tmp_path):
    path = written(tmp_path, "Title\nage,hiv\n" + "20,0\n\n" * 15_000 + "20,7\nTotal,15000\n")
    assert refusal(cells, path).startswith(f"{path}, row 30003, column 'hiv': '7' is not")


def test_header_row_overrides_the_search(tmp_path):
    path = written(tmp_path, "hiv,sex,age\na,b\n1,f\n")
    assert cells(path, header_row=2, columns={"hiv": "a"}).events.tolist() == [1]


def test_a_file_cut_short_is_warned_of(tmp_path):
    log = DataLog()
    cells(written(tmp_path, COUNTS[:-6]), log)
    assert "first row 4" in log.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (HEADER, "has no rows to read"),
        (COUNTS.replace("1200", "1,200"), "row 2: has more cells than the header's 6"),
        (COUNTS.replace("Zambézia,male", '"Zambézia,male'), "row 3: cannot be split into cells"),
        (COUNTS.replace("year", "SEX"), "column 'sex': appears more than once"),
        (COUNTS.replace("tested", "tested (thousands)"), "has no column 'tested'"),
        (COUNTS.replace("1200", "#REF!"), "row 2, column 'tested': '#REF!' is not a number"),
        (COUNTS.replace("North", "#REF!"), "row 4, column 'site': '#REF!' is a spreadsheet's error"),
        (COUNTS.replace(",7,", ',"7,5",'), 'has "," as its decimal mark, but the column has "."'),
        ("<html><table>", "is not a CSV, Excel"),
    ],
)
def test_refusals(text, message, tmp_path):
    assert message in refusal(cells, written(tmp_path, text))


def test_folders_and_archives_are_refused(tmp_path):
    assert "it is not a file" in refusal(cells, tmp_path)
    (tmp_path / "survey.csv").write_bytes(gzip.compress(COUNTS.encode()))
    assert "is compressed" in refusal(cells, tmp_path / "survey.csv")


@pytest.mark.parametrize("mark", ".,")
def test_thousands_or_decimals_are_asked_for(mark, tmp_path):
    path = written(tmp_path, f"positive;tested\n1;1{mark}200\n")
    other = {".": ",", ",": "."}[mark]
    assert f'Add decimal = "{mark}" if it is 1.200, or decimal = "{other}" if it is 1200' in refusal(cells, path)
    assert cells(path, decimal=mark).trials.item() == pytest.approx(1.2)
    assert cells(path, decimal=other).trials.item() == pytest.approx(1200)


def test_viral_loads_with_limits_and_separators(tmp_path):
    path = written(
        tmp_path, "hiv;lag;vl\n1;0,5;<40\n1;0,5;1.500\n1;0,5;> 10.000.000\n1;1,6;2 000\n1;0,5;<1.000\n1;0,5;TND\n"
    )
    recent = cells(path, rule="lag <= 1.5 and vl >= 1000").query("outcome == 'recent'")
    assert (recent.events.item(), recent.trials.item()) == (2, 6)
