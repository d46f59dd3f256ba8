"""What users rely on from one version to the next: the public names, and results that they have saved."""

import ast
import inspect
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hivmodels as hm
from hivmodels.inference.estimates import COLUMNS, KEY_COLUMNS, summarise
from tests.pinned import formats, interface


def test_the_public_interface_is_as_pinned():
    pinned = interface.PINNED.read_text(encoding="utf-8")
    assert interface.describe() == pinned, "If this change is meant, run: python -m tests.pinned.interface"


def test_type_checkers_see_every_exported_name():
    imports = [node for node in ast.walk(ast.parse(inspect.getsource(hm))) if isinstance(node, ast.ImportFrom)]
    assert {alias.asname for node in imports for alias in node.names if alias.asname} == {*hm.__all__, "toolkit"}


@pytest.fixture(scope="module", params=formats.FOLDERS)
def version(request):
    return request.param


@pytest.fixture(scope="module")
def old_fit(version):
    return hm.load(formats.FOLDERS[version])


def test_each_format_opens_whole(old_fit, version):
    with xr.open_datatree(formats.FOLDERS[version] / "posterior.nc", engine="h5netcdf") as tree:
        assert tree.attrs["format_version"] == version
    assert list(old_fit.estimates.columns) == COLUMNS
    assert set(old_fit.estimates.site) == {"Côte simulée", "site 02", "all"}
    diagnostics = json.loads((formats.FOLDERS[version] / "diagnostics.json").read_text())
    assert diagnostics == {name: getattr(old_fit.diagnostics, name) for name in diagnostics}
    assert (old_fit.seed, old_fit.idata["posterior"].sizes["draw"]) == (1, 50)
    assert f"Simulated data, saved in format {version}" in old_fit.report()


def test_each_format_rebuilds_its_model(old_fit):
    assert old_fit.model.priors["prevalence_level"] == hm.Prior("Beta", mu=0.15, sigma=0.1)
    assert {variable.name for variable in old_fit.model.build().free_RVs} <= set(old_fit.idata["posterior"])
    assert all(np.isfinite(values).all() for values in old_fit.log_likelihood.values())


def test_each_format_derives_its_estimates_again(old_fit):
    draws = old_fit._draws
    again = summarise(old_fit.model.derive(draws), old_fit.interval)
    # Later versions may report more, but not less.
    same_rows = old_fit.estimates[KEY_COLUMNS].merge(again, how="left")
    pd.testing.assert_frame_equal(same_rows, old_fit.estimates, check_dtype=False, rtol=1e-6)


def test_each_format_names_no_file(old_fit):
    assert not any("path" in table for table in old_fit.spec["data"].values())
