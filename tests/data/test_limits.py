import zipfile

import pandas as pd
import pytest

from hivmodels.data import limits
from tests.data.samples import cells, frame, written
from tests.helpers import refusal


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "survey.csv").open("wb") as sparse:
        sparse.truncate(limits.FILE_BYTES + 1)
    assert "bytes, over the limit of 2,000,000,000" in refusal(cells, tmp_path / "survey.csv")


def test_an_endless_line(tmp_path):
    assert "has a line longer than" in refusal(cells, written(tmp_path, "1," * limits.LINE_BYTES))


def test_a_workbook_that_expands_too_far(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "EXPANDED_WORKBOOK_BYTES", 1_000_000)
    path = tmp_path / "survey.xlsx"
    frame(hiv=[1]).to_excel(path)
    assert len(cells(path)) == 1
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet9.xml", " " * 1_000_000)
    assert "bytes when expanded, over" in refusal(cells, path)


@pytest.mark.parametrize("write", ["to_csv", "to_excel", "to_parquet", "to_stata"])
@pytest.mark.parametrize(("limit", "word"), [("ROWS", "rows"), ("CELLS_READ", "cells")])
def test_too_many_rows_or_cells(write, limit, word, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, limit, 100)
    getattr(frame(hiv=[1] * 200), write)(tmp_path / "survey.xlsx")
    assert f"{word}, over the limit of 100" in refusal(cells, tmp_path / "survey.xlsx")


def test_unused_columns_do_not_count(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "CELLS_READ", 300)
    pd.DataFrame(1, range(200), ["hiv", *"abcdef"]).to_csv(tmp_path / "survey.csv")
    assert cells(tmp_path / "survey.csv").trials.item() == 200


def test_too_many_sites():
    assert "5,001 sites, over" in refusal(cells, frame(site=range(5001), hiv=1))


def test_too_large_a_grid():
    limits.check_grid(sites=500, sexes=2, ages=80, years=50)
    assert "(500 sites by 80 ages by 1,000 years)" in refusal(limits.check_grid, sites=500, ages=80, years=1000)


def test_too_many_draws():
    limits.check_sampling(sites=1000, chains=4, draws=5000, tune=5000)
    assert "sampler: has at least 4,000,004,000 draws" in refusal(limits.check_sampling, 1, 4, 10**9, 1000)
    assert "draws times sites" in refusal(limits.check_sampling, 5000, 4, 5000, 1000)
    assert "chains, over" in refusal(limits.check_sampling, 1, 1000, 10, 10)
