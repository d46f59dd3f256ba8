import tomllib

import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.data.log import DataLog
from hivmodels.data.survey import read_survey
from hivmodels.data.tables import schemas
from hivmodels.data.tables.reader import read_table
from hivmodels.data.tables.sites import read_sites
from hivmodels.sources import Deaths
from tests.data.samples import cells, frame, written
from tests.helpers import refusal


def warnings_of(source, **settings):
    log = DataLog()
    cells(source, log, **settings)
    return " ".join(log.warnings)


@pytest.mark.parametrize("mark", ["", "NA", "n/a", "#N/A", ".", "..", ".a", "NULL", "NaN", "-", "Missing", None])
def test_missing_marks(mark):
    log = DataLog()
    assert cells(frame(hiv=["1", "0", mark]), log).trials.item() == 2
    assert "survey: 1 row left out: no HIV result." in log.notes


def test_a_dash_among_counts_may_be_zero():
    counts = frame(age=[20, 21], positive=["3", "\u2013"], tested=10)
    assert "is not clearly zero or missing" in refusal(cells, counts)
    assert cells(counts, recode={"positive": {"-": 0}}).events.tolist() == [3, 0]


def test_na_may_be_namibia():
    assert set(cells(frame(site=["NA", "ZA"], hiv=1)).site) == {"NA", "ZA"}
    assert not warnings_of(frame(site=["NA", "ZA"], hiv=1))
    assert 'recode = { site = { NA = "" } }' in warnings_of(frame(site=["NA", "North"], hiv=1))
    assert set(cells(frame(site=["NA", "North"], hiv=1), recode={"site": {"NA": ""}}).site) == {"North"}


@pytest.mark.parametrize(
    ("table", "answers", "positives"),
    [
        ({"sex": [1, 2, 2], "hiv": [1, 0, 0]}, ["male", "female"], 1),
        ({"hiv": [1, 2, 2, 9]}, ["no", "yes", ""], 2),
        ({"hiv": [0, 1, 9]}, [""], 1),
        ({"hiv": ["+", "-", "-"]}, ["yes", "no"], 1),
    ],
)
def test_codes_are_asked_for_with_a_line_that_works(table, answers, positives):
    line = refusal(cells, pd.DataFrame(table)).partition(": add ")[2].partition(", with each")[0]
    for answer in answers:
        line = line.replace("?", answer, 1)
    read = cells(pd.DataFrame(table), **tomllib.loads(line))
    assert read.events.sum() == positives < read.trials.sum()


def test_half_a_recode_does_not_make_everyone_positive():
    assert "'1' is not clear beside" in refusal(cells, frame(hiv=[1, 1, 2]), recode={"hiv": {2: "positive"}})
    assert "'M' is not clear beside" in refusal(cells, frame(hiv=1, sex=["H", "M"]), recode={"sex": {"H": "male"}})


@pytest.mark.parametrize("groups", [[1, 2, 3], [15, 20, 25]])
def test_numbered_age_groups_are_not_single_ages(groups):
    assert "holds numbers, not bands" in refusal(cells, frame(age_group=groups, hiv=1))
    assert cells(frame(age_group=groups, hiv=1), columns={"age_min": "age_group"}).age_start.tolist() == groups


def test_one_fault_in_many_rows_takes_one_line():
    (line,) = refusal(cells, frame(hiv=[0] + [9] * 5000)).splitlines()
    assert "row 2, column 'hiv'" in line
    assert "4,999 more rows, starting with 3, 4" in line
    assert len(refusal(cells, frame(hiv=1, age=range(200, 5000))).splitlines()) == 1


def summaries(prevalence, **others):
    return frame(age=range(20, 20 + len(prevalence)), prevalence=prevalence, n_effective=1000, **others)


@pytest.mark.parametrize(
    ("table", "settings"),
    [
        (summaries([0.008, 0.125, 0.2]), {}),
        (summaries([0.8, 12.5, 20]), {}),
        (summaries(["0,8 %", "12,5%", "20%"]), {}),
        (summaries([0.8, "12.5%", 20]), {"percent": True}),
        (summaries([0.8, 12.5, 20]).rename(columns={"prevalence": "Prevalence (%)"}), {}),
        (summaries([0.8, 12.5, 20], std_error=0.001), {"percent": ["prevalence"]}),
        (summaries([0.8, 12.5, 20], std_error=[0.1, 0.9, 1.1]), {}),
    ],
)
def test_percentages(table, settings):
    assert cells(table, **settings).events.tolist() == pytest.approx([8, 125, 200])


@pytest.mark.parametrize(
    "table",
    [
        summaries([0.3, 0.8, 0.1]),
        summaries([0.12, 0.15, 1.2]),
        summaries(["12%", "0.2"]),
        summaries([12.5, 20], std_error=0.01),
    ],
)
def test_percent_or_proportion_is_asked_for(table):
    (line,) = refusal(cells, table).splitlines()
    assert "Add percent = true if 0.5 means 0.5%" in line


def test_the_answer_about_percent_is_followed():
    table = summaries([0.3, 0.8])
    assert cells(table, percent=True).events.tolist() == pytest.approx([3, 8])
    assert cells(table, percent=False).events.tolist() == pytest.approx([300, 800])


def test_selecting_the_low_rows_does_not_turn_percentages_into_proportions():
    assert "Add percent = true" in refusal(cells, summaries([0.4, 12.5, 20]), where={"age": 20})


def test_rates_may_be_percentages():
    table = hm.Table(frame(excess_mortality=[4.2]), percent=True)
    assert read_table(table, schemas.EXCESS_MORTALITY, DataLog()).excess_mortality.item() == 0.042


def test_a_percentage_is_not_a_count():
    assert "is a percentage, but" in refusal(cells, frame(positive=["12%"], tested=[50]))
    assert "is headed as a percentage" in refusal(cells, pd.DataFrame({"positive (%)": [12], "tested": [50]}))


def years(times, **settings):
    counts = frame(age=range(len(times)), year=times, positive=1, tested=9, survey_id=range(len(times)))
    return cells(counts, **settings).sort_values("age_start").year.round(2).tolist()


def test_the_order_of_day_and_month():
    assert years(["02/07/2013", "31/12/2013"]) == years(["07/02/2013", "12/31/2013"]) == [2013.5, 2014]
    assert 'Add dates = "dmy"' in refusal(years, ["02/07/2013", "03/07/2013"])
    assert 'Add dates = "dmy"' in refusal(years, ["31/07/13"])
    assert "in both orders" in refusal(years, ["31/07/2013", "07/31/2013"])
    assert years(["02/07/2013"], dates="mdy") == [2013.1]
    assert 'not a date in the order "mdy"' in refusal(years, ["31/07/2013"], dates="mdy")


def test_other_ways_to_give_a_time():
    assert years(["2013", "2013-07-02", "Jan 2013", "2013-12", "Q1 2014"]) == [
        2013.5,
        2013.5,
        2013.04,
        2013.96,
        2014.12,
    ]
    assert years([41457], dates="excel") == years([19541], dates="stata") == [2013.5]
    assert years([1357, 2013], dates="cmc") == [2013.04, 2013.5]
    assert 'dates = "excel"' in refusal(years, [41457])
    assert "span of years" in refusal(years, ["2003-04"])
    assert "not a day of the calendar" in refusal(years, ["2013-02-30"])


def test_age_from_dates():
    people = frame(hiv=1, birth_date=["02/01/1990", "25/12/1992"], interview_date="02/07/2013")
    assert cells(people)[["year", "age_start", "age_end"]].to_numpy().tolist() == [
        [2013.5, 20.5, 20.5],
        [2013.5, 23.5, 23.5],
    ]
    assert "is after the interview" in refusal(cells, frame(hiv=[1], birth_date="2020-01-01", year=2013))
    assert "needs a four-digit year" in refusal(cells, frame(hiv=[1], birth_date="1-Jan-60", year=2013))
    assert "no column 'interview_date'" in refusal(cells, frame(hiv=[1], birth_date="1990-01-01"))


def test_files_of_women_and_men_share_their_round():
    parts = [frame(sex=sex, hiv=[0, 1], year=[2013.2, last]) for sex, last in (("f", 2013.4), ("m", 2013.6))]
    assert read_survey(parts, DataLog()).cells().year.tolist() == [2013.35, 2013.35]


def test_rows_are_selected_by_value_or_range_and_counted():
    people, log = frame(ward=["04", "04", "04", "05", None], age=[14, 15, 49, 30, 30], hiv=1), DataLog()
    assert cells(people, log, where={"ward": 4, "age": {"min": 15, "max": 49}}).age_start.tolist() == [15, 49]
    assert "survey: 2 rows left out: ward is not among those selected by `where`." in log.notes
    assert cells(people, exclude={"ward": [4, ""]}).trials.sum() == 1
    assert "unknown value '6'" in refusal(cells, people, exclude={"ward": 6})
    assert "is not a number" in refusal(cells, people.assign(ward="x"), where={"ward": {"min": 1}})
    assert "Did you mean 'min'" in refusal(cells, people, where={"age": {"mn": 1}})


def test_a_column_that_looks_like_ours_is_not_ignored_in_silence():
    people = frame(gender=["f", "m"], PSU=[1, 2], hiv=[0, 1])
    assert 'columns = { sex = "gender" }' in warnings_of(people)
    assert 'columns = { cluster = "PSU" }' in warnings_of(people)
    assert not warnings_of(people, columns={"sex": "gender", "cluster": ""})


def test_unread_columns_are_listed():
    log = DataLog()
    cells(frame(lab=[1], positive=5, tested=9, recent=1, recency_test=3), log)
    assert "survey: columns not read: lab, recency_test." in log.notes


def test_a_column_can_be_set_aside():
    assert cells(frame(hiv=[0, 1], weight=[60, 90]), columns={"weight": ""}).events.item() == 1


def test_only_people_with_a_result_need_a_weight():
    assert cells(frame(hiv=[0, 1, None], weight=[1, 1, None])).trials.item() == 2
    assert "row 2, column 'weight': needs a value" in refusal(cells, frame(hiv=[0, 1], weight=[1, None]))


def test_signs_of_trouble_are_warned_of():
    assert "aged 97 to 99" in warnings_of(frame(age=[20, 49, 99], hiv=0))
    assert "a few ages have decimals" in warnings_of(frame(age=[0.5, *range(1, 30)], hiv=0))
    assert "each row is one person" in warnings_of(frame(hiv=[0, 1], Freq=[90, 10]))
    assert "stands for the value above" in warnings_of(frame(site=["North", None], age=[20, 21], hiv=0))
    counts = frame(site=["North", "South", "Malawi"], positive=[3, 4, 7], tested=[30, 50, 80])
    assert 'exclude = { site = "Malawi" }' in warnings_of(counts)


def test_sites_are_spelt_one_way_across_tables():
    log = DataLog()
    read_survey(frame(site=["Zambézia"], hiv=1), log)
    assert read_table(frame(site=[" ZAMBÉZIA"], population=9), schemas.POPULATION, log).site.item() == "Zambézia"
    message = refusal(read_table, frame(site=["Zambezia"], population=9), schemas.POPULATION, log)
    assert "row 1, column 'site'" in message
    assert 'recode = { site = { "Zambezia" = "Zambézia" } }' in message
    assert len(cells(frame(site=["1.11", "11.1", "111"], hiv=1))) == 3


def test_the_sites_table(tmp_path):
    def read(rows):
        path = written(tmp_path, "site;region;altitude;size\n" + rows)
        return read_sites(path, ["region", "altitude", "size"], ("region",), DataLog()).to_numpy().tolist()

    assert read("a;1;12,5;<500\nb;1;1 200;large\n") == [["a", "1", 12.5, "<500"], ["b", "1", 1200, "large"]]
    assert "row 3, column 'altitude': 'high' is not a number" in refusal(read, "a;x;1;s\nb;x;high;s\n")
    assert "row 3, column 'altitude': needs a value" in refusal(read, "a;x;1;s\nb;x;NA;s\n")
    assert "'Inland.' differs from the region 'Inland'" in refusal(read, "a;Inland;1;s\nb;Inland.;2;s\n")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"positive": [-1], "tested": 9}, "row 1, column 'positive': '-1' cannot be negative"),
        ({"hiv": [1], "weight": -1}, "row 1, column 'weight': '-1' cannot be negative"),
        ({"hiv": [1], "age": 999}, "row 1, column 'age': '999' is not an age"),
        ({"hiv": [1], "age_min": 20, "age_max": 19}, "is below age_min"),
        ({"positive": [5], "tested": 9, "recent": 6}, "greater than the number tested for recency"),
        ({"age": [20, 20], "positive": 1, "tested": 9}, "row 2, column 'age': repeats or overlaps row 1"),
        (
            {"age_group": ["15-19", "All ages"], "year": [2010, 2015], "positive": 1, "tested": 9},
            "row 2, column 'age_group': 'All ages' is a total",
        ),
        ({"site": ["North", "Total"], "positive": 1, "tested": 9}, "row 2, column 'site': mixes totals"),
        ({"site": ["National", "North"], "positive": 1, "tested": 9}, "row 1, column 'site': mixes totals"),
    ],
)
def test_a_fault_is_reported_once_at_its_place(table, message):
    (line,) = refusal(cells, pd.DataFrame(table)).splitlines()
    assert message in line


def test_totals_are_refused_in_counts_but_serve_in_rates():
    rows = frame(sex=["f", "both"], deaths=1, person_years=9, excess_mortality=["1%", "2%"])
    assert "row 2, column 'sex': mixes totals" in refusal(read_table, rows, Deaths.schema(), DataLog())
    assert read_table(rows, schemas.EXCESS_MORTALITY, DataLog()).excess_mortality.tolist() == [0.02, 0.01]


def test_stacked_parts_may_not_overlap(tmp_path):
    header = "age_group,positive,tested,population\n"
    parts = [written(tmp_path, f"{header}{band},1,9,99\n", name=f"{band}.csv") for band in ("15-24", "20-24")]
    expected = f"{parts[1]}, row 2: repeats or overlaps row 2 of {parts[0]}"
    assert expected in refusal(read_survey, parts, DataLog())
    assert expected in refusal(read_table, parts, schemas.POPULATION, DataLog())


def test_mortality_and_population_must_cover_the_ages_fitted():
    survey = frame(age=range(15, 35), positive=5, tested=50)
    mortality, population = frame(age=range(15, 25), excess_mortality=0.05), frame(age=range(20, 35), population=9)
    message = refusal(hm.Recency, survey, excess_mortality=mortality, population=population)
    assert "excess_mortality: does not cover age 25" in message
    assert "population: does not cover age 15" in message


def test_the_faults_of_every_table_come_together():
    survey = frame(age=[20, 200], sex=["x", "f"], positive=[5, 1], tested=4)
    mortality = frame(age=[20], excess_mortality=-1)
    with pytest.raises(hm.InputError) as raised:
        hm.Recency(survey, excess_mortality=mortality, population=frame(age=[-1], people=[5]))
    assert [(fault.source.split()[1], fault.row, fault.column) for fault in raised.value.faults] == [
        ("survey", 1, "sex"),
        ("survey", 2, "age"),
        ("survey", 1, "positive"),
        ("excess_mortality", 1, "excess_mortality"),
        ("population", None, None),
        ("population", 1, "age"),
    ]
