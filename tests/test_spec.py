import h5netcdf
import pytest

import hivmodels as hm
from tests.data.samples import written
from tests.helpers import refusal

SPEC = """\
model = "recency"
[assay]
mdri_days = 200
[data.survey]
path = "survey.csv"
where = { age = { min = 15 } }
recode = { sex = { 1 = "male", 2 = "female" } }
rule = "lag <= 1.5"
[options]
title = "Zambézia"
"""


@pytest.fixture
def folder(tmp_path):
    written(tmp_path, "age,sex,hiv,lag\n10,1,0,\n20,1,1,0.5\n25,2,0,\n30,2,1,3\n")
    return tmp_path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_specs_as_editors_save_them(encoding, line_end, folder):
    model = hm.from_spec(written(folder, SPEC.replace("\n", line_end), encoding, "spec.toml"))
    assert model.options.title == "Zambézia"
    assert "survey: 1 row left out: age is not among those selected by `where`." in model.log.notes


def test_a_tables_settings_survive_in_the_resolved_spec(folder):
    model = hm.from_spec(written(folder, SPEC, name="spec.toml"))
    saved = model.to_spec()["data"]["survey"]
    assert saved["where"] == {"age": [{"min": 15}]}
    assert hm.Recency(saved, assay=model.options.assay).inputs["survey"].equals(model.inputs["survey"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"survey.csv"', r'"C:\data\survey.csv"', "Write / for each backslash"),
        ('"survey.csv"', r'"data\table.csv"', "write / for each backslash"),
        ('"survey.csv"', r'"a\u0000b"', "cannot be read"),
        ('"recency"', "\u201crecency\u201d", "plain quotation marks"),
        ("mdri_days =", "mdri_days\xa0=", "no-break"),
        ("200", "True", "lower case"),
        ("200", "[" * 2000, "is not valid TOML"),
        ('"recency"', "[1]", "needs a first line"),
    ],
)
def test_slips_in_a_spec_are_named(old, new, message, folder):
    assert message in refusal(hm.from_spec, written(folder, SPEC.replace(old, new), name="spec.toml"))


@pytest.mark.parametrize("key", ["options.prevalence_curve", "options.pooling.covariates", "data.survey.rule"])
def test_nothing_in_a_spec_is_run(key, folder, monkeypatch):
    monkeypatch.chdir(folder)
    code = f"{key}=\"I(open('ran', 'w'))\""
    assert "is refused" in refusal(hm.from_spec, written(folder, SPEC, name="spec.toml"), overrides=[code])
    assert not (folder / "ran").exists()


@pytest.mark.parametrize(("version", "message"), [(3, "Upgrade it"), (1, "is damaged"), ("two", "is damaged")])
def test_results_of_another_format(version, message, tmp_path):
    with h5netcdf.File(tmp_path / "posterior.nc", "w") as file:
        file.attrs["format_version"] = version
    assert message in refusal(hm.load, tmp_path)


@pytest.mark.parametrize("share", [0, 0.5, 0.99])
def test_truncated_results(share, tmp_path):
    path = tmp_path / "posterior.nc"
    with h5netcdf.File(path, "w") as file:
        file.attrs["format_version"] = 2
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert "is damaged" in refusal(hm.load, tmp_path)
