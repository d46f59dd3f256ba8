import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.results.streams import stream_of

ASSAY = hm.Assay(mdri_days=200, mdri_rse=0.05, frr=0.002, frr_rse=0.25)


def recency(positive, recent):
    return hm.Recency(pd.DataFrame([{"tested": 4000, "positive": positive, "recent": recent}]), assay=ASSAY)


def incidence(fit, method):
    return fit.draws("incidence", method=method).draws[:, 0]


@pytest.mark.long
def test_one_seed_repeats_a_fit_and_leaves_fits_to_other_data_independent(tmp_path):
    first, second = recency(800, 40).fit(seed=1, cores=1), recency(700, 30).fit(seed=1, cores=1)
    loaded = hm.load(first.save(tmp_path, report=False))
    again = loaded.model.fit(seed=loaded.seed, cores=2)
    assert loaded.seed == 1
    for method in first.estimates.query("indicator == 'incidence'").method.unique():
        assert abs(np.corrcoef(incidence(first, method), incidence(second, method))[0, 1]) < 0.1
        np.testing.assert_array_equal(incidence(loaded, method), incidence(first, method))
        np.testing.assert_array_equal(incidence(again, method), incidence(first, method))


def test_a_model_without_observed_rows_takes_its_stream_from_its_inputs():
    import pymc as pm

    def stream(seed, count):
        return stream_of(seed, pm.Model(), {"counts": pd.DataFrame({"site": ["a", "b"], "count": [count, np.nan]})})

    assert stream(1, 3) == stream(1, 3 + 1e-12)
    assert len({stream(1, 3), stream(2, 3), stream(1, 4)}) == 3
