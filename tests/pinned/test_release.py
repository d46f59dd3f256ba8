"""Programs written against a release, and results that it saved, go on working."""

import json
import runpy
from collections import Counter
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.inference.compiler.compiled import CompiledDensity
from hivmodels.inference.compiler.density import Density, Parameters, evaluator
from hivmodels.inference.estimates import KEY_COLUMNS, summarise
from tests.pinned.release_9f3f4d4 import FOLDER, mean_log_likelihood

RESULTS = sorted(file.parent for file in FOLDER.parent.glob("release_*/*/posterior.nc"))
IMPORTS = sorted({line for file in FOLDER.parent.glob("release_*/imports.txt") for line in file.read_text().split()})


def test_each_release_has_a_result_of_each_of_its_models():
    assert Counter(folder.parent.name for folder in RESULTS) == {"release_9f3f4d4": 7, "release_207c09a": 8}


@pytest.fixture(scope="module", params=RESULTS, ids=lambda folder: f"{folder.parent.name}-{folder.name}")
def folder(request):
    return request.param


@pytest.fixture(scope="module")
def old_fit(folder):
    return hm.load(folder)


def test_a_saved_result_opens_whole(old_fit, folder):
    diagnostics = json.loads((folder / "diagnostics.json").read_text())
    assert old_fit.diagnostics.to_dict() == diagnostics
    assert (old_fit.seed, old_fit.idata["posterior"].sizes["draw"]) == (1, 20)
    assert len(set(old_fit.estimates.site) - {"all"}) >= 2


def test_a_saved_result_rebuilds_the_model_that_made_it(old_fit, folder):
    assert {variable.name for variable in old_fit.model.build().free_RVs} <= set(old_fit.idata["posterior"])
    saved = json.loads((folder.parent / "log_likelihood.json").read_text())[folder.name]
    assert mean_log_likelihood(old_fit) == pytest.approx(saved, rel=1e-9)
    assert {name: prior.to_dict() for name, prior in old_fit.model.priors.items()} == old_fit.spec["priors"]


def test_a_saved_result_has_the_log_density_that_its_sampler_recorded(old_fit):
    """So its priors and its map are as they were, as well as its likelihood."""
    built, point = old_fit.model.build(), []
    for variable in built.free_RVs:
        value, transform = old_fit.groups["posterior"][variable.name][0, -1].data, built.rvs_to_transforms[variable]
        point.append(evaluator([], transform.forward(value, *variable.owner.inputs))() if transform else value)
    found, _ = CompiledDensity(Density(Parameters(built), built.logp()))(np.concatenate([p.ravel() for p in point]))
    assert found == pytest.approx(float(old_fit.groups["sample_stats"].lp[0, -1]), abs=1e-4)


def test_a_saved_result_gives_its_estimates_again(old_fit):
    draws = old_fit._draws
    again = summarise(old_fit.model.derive(draws), old_fit.interval)
    # Later versions may report more, but not less.
    same_rows = old_fit.estimates[KEY_COLUMNS].merge(old_fit.model.hierarchy.areas.labelled(again), how="left")
    pd.testing.assert_frame_equal(same_rows, old_fit.estimates, check_dtype=False, rtol=1e-6)


@pytest.mark.long
def test_a_saved_result_writes_its_report(old_fit, tmp_path):
    page = (old_fit.save(tmp_path) / "report.html").read_text(encoding="utf-8")
    assert f"Simulated data, {old_fit.spec['model']}" in page
    pd.testing.assert_frame_equal(hm.load(tmp_path).estimates, old_fit.estimates)


@pytest.mark.parametrize("path", IMPORTS)
def test_a_name_that_the_release_showed_can_be_imported(path):
    module, name = path.split(":")
    exec(f"from {module} import {name}", names := {})
    assert names[name] is getattr(import_module(module), name)
    assert name not in hm.__all__ or names[name] is getattr(hm, name)


@pytest.fixture(scope="module")
def custom_model():
    return runpy.run_path(str(FOLDER / "custom_model.py"))["SmoothPrevalence"]


def test_the_released_hooks_lay_out_a_model_whatever_attributes_it_sets(custom_model):
    class WithEveryHook(custom_model):
        def _prepare(self):
            super()._prepare()
            self.layout = "its own"

        def _sampler_for_data(self):
            return {"draws": 123}

        def _cautions(self, estimates, draws):
            return [self.layout]

    survey = pd.DataFrame({"site": np.repeat(list("AB"), 35), "age": np.tile(range(15, 50), 2), "tested": 80})
    model = WithEveryHook(survey.assign(positive=8), priors={"shape": 0.5}).for_site("B")
    assert (model.hierarchy.sites, model.sampler.draws, model._warnings(None, None)) == (["B"], 123, ["its own"])
    assert model.priors["shape"] == hm.Prior.of(0.5)
    assert len(model.build().coords["term"]) == 3


@pytest.mark.long
def test_the_released_custom_model_runs_as_it_stood(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit = runpy.run_path(str(FOLDER / "custom_model.py"), run_name="__main__")["fit"]
    assert fit.diagnostics.passed
    assert fit.check().passed
    assert "Prevalence by age (simulated data)" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
