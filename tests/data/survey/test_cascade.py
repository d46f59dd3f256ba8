"""The steps of the cascade in the coverage table. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hivmodels as hm
from hivmodels.data.log import DataLog
from hivmodels.data.survey.cascade import read_cascade
from hivmodels.data.survey.coverage import KNOWN_COVERAGE
from hivmodels.data.tables.reader import read_table
from hivmodels.sources import Coverage
from hivmodels.sources.cascade import CASCADE
from tests.data.publishers.files import naomi_table, phia_files, phia_people
from tests.helpers import refusal

STEPS = ["diagnosed", "on_art", "suppressed"]
COUNTS = {"positive": 200, "diagnosed": 160, "on_art": 120, "suppressed": 90}


def read(rows, log=None):
    return read_cascade(pd.DataFrame(rows) if isinstance(rows, list) else rows, log or DataLog())


@pytest.mark.parametrize(
    "rows",
    [
        [COUNTS],
        [{"diagnosed_share": 0.8, "art_coverage": 0.6, "suppressed_share": 0.45, "n_effective": 200}],
        [{"diagnosed_share": 80, "treated_among_diagnosed": 75, "suppressed_among_treated": 75, "n_effective": 200}],
        [{"art_coverage": 0.6, "treated_among_diagnosed": 0.75, "suppressed_share": 0.45, "n_effective": 200}],
        [{"positive": 200, step: COUNTS[step]} for step in STEPS],
        [{"positive": 200, "on_art": 120, "diagnosed": 160, "suppressed_share": 0.45, "suppressed_n_effective": 900}],
    ],
)
def test_every_form_gives_the_same_counts(rows):
    (found,) = read(rows).to_dict("records")
    assert [found[column] for column in (*COUNTS, "suppressed_among")] == pytest.approx([*COUNTS.values(), 200])


@pytest.mark.parametrize("given", [[0, 1, 2], [0, 1], [0, 2], [1, 2], [0], [2]])
def test_the_sources_of_a_row_make_up_its_multinomial(given):
    shares = dict(zip(("diagnosed_share", "treated_share", "suppressed_share"), (0.85, 0.55, 0.5), strict=True))
    table = read([{"positive": 200} | {STEPS[i]: COUNTS[STEPS[i]] for i in given}])
    total = sum(stats.binom.logpmf(row.on_art, row.positive, 0.55) for row in Coverage().select(table).itertuples())
    for source in CASCADE:
        part, whole = source.part_and_whole(shares.get)
        total += sum(
            stats.binom.logpmf(*np.round(row), part / whole)
            for row in source.select(table)[["events", "trials"]].to_numpy()
        )
    people = -np.diff([200, *(COUNTS[STEPS[i]] for i in given), 0])
    chances = -np.diff([1, *(list(shares.values())[i] for i in given), 0])
    assert total == pytest.approx(stats.multinomial.logpmf(people, 200, chances))


def test_steps_may_have_different_ages():
    rows = [{"age_group": "15-49", "art_coverage": 0.6}, {"age_group": "25-64", "suppressed_share": 0.7}]
    assert len(read(rows)) == 2
    assert "overlaps row 2" in refusal(read, [*rows, {"age_group": "30-69", "suppressed_share": 0.7}])


def test_rows_out_of_order_are_nested_without_changing_the_total():
    log = DataLog()
    rows = read([COUNTS | {"sex": "male"}, COUNTS | {"sex": "female", "suppressed": 126}], log)
    assert rows.suppressed.tolist() == pytest.approx([120, 96])
    assert "suppressed_among_treated is too high" in log.warnings[0]
    assert "Name the 95-95-95 ratios" in refusal(read, [{"diagnosed_share": 0.88, "treated_share": 0.98}])
    assert read([{"treated_share": 0.8, "suppressed_share": 0.97}], log).suppressed.isna().all()
    assert "suppression are left out" in log.warnings[1]


def test_naomis_suppression_joins_its_coverage_for_the_models_that_use_it():
    table = naomi_table()
    treated = table[table.indicator == "art_coverage"]
    both = pd.concat([table, treated.assign(indicator="viral_suppression_plhiv", estimate=0.9 * treated.estimate)])
    rows, alone = read(both), read(table)
    pd.testing.assert_frame_equal(rows[alone.columns], alone)
    np.testing.assert_allclose(rows.suppressed, 0.9 * alone.on_art)
    log = DataLog()
    assert len(read_table(both, KNOWN_COVERAGE, log)) == len(alone)
    assert "viral" not in " ".join(log.notes)


@pytest.mark.parametrize("not_asked", [3, 99])
def test_phias_files_give_the_weighted_cascade_with_its_clustering(tmp_path, not_asked):
    people, rng = phia_people().assign(age=30, gender=2), np.random.default_rng(1)
    cluster = 2 * people.varstrat + people.varunit
    reached = rng.random(len(people)) / rng.uniform(0.4, 1.6, 70)[cluster]
    before = True
    for variable, share in (("tri90aware", 0.8), ("tri90art", 0.6), ("tri90vls", 0.5)):
        people[variable] = np.where(
            people.hivstatusfinal == 2, 99, np.where(reached < share, 1, np.where(before, 2, not_asked))
        )
        before = reached < share
    (row,) = read(hm.read_phia(*phia_files(tmp_path, people, ".csv"))).itertuples()
    own = people[people.hivstatusfinal == 1]
    expected = [
        np.average(own[variable] == 1, weights=own.btwt0) for variable in ("tri90aware", "tri90art", "tri90vls")
    ]
    found = row.diagnosed / row.diagnosed_among, row.on_art / row.positive, row.suppressed / row.suppressed_among
    assert found == pytest.approx(expected)
    assert row.positive < 0.7 * len(own)


@pytest.mark.parametrize(
    "row",
    [
        {"art_coverage": 0.6, "n_effective": 200, "suppressed_among_treated": 0.75, "suppressed_std_error": 0.0790569},
        {"art_coverage": 0.6, "n_effective": 200, "suppressed_among_treated": 0.75, "suppressed_n_effective": 30},
        {"positive": 200, "on_art": 120, "suppressed": 90, "suppressed_n_effective": 50},
    ],
)
def test_a_steps_own_precision_counts_beside_a_ratio_or_a_count(row):
    # Each says that 30 treated people, of 50 with HIV, were tested for suppression.
    (found,) = read([row]).itertuples()
    assert (found.positive, found.suppressed, found.suppressed_among) == pytest.approx((200, 22.5, 50), rel=1e-5)


def test_the_number_with_hiv_is_no_sample_size_for_a_share():
    assert read([{"art_coverage": 0.8, "suppressed_share": 0.7, "positive": 900_000}]).positive.item() == 100


def test_a_ratio_printed_as_a_bound_is_no_more_precise_than_its_range():
    (row,) = read([{"art_coverage": 0.8, "suppressed_among_treated": ">95%", "n_effective": 5000}]).itertuples()
    (bounded,) = read([{"art_coverage": ">95%", "n_effective": 5000}]).itertuples()
    assert (row.positive, 0.8 * row.suppressed_among) == pytest.approx((5000, bounded.positive))


@pytest.mark.parametrize("counts", [COUNTS, {"positive": 200, "on_art": 120}])
def test_a_precision_beside_counts_is_not_dropped_in_silence(counts):
    read([counts | {"n_effective": 60}], log := DataLog())
    assert "n_effective is not used" in log.warnings[0]
