import numpy as np
import pandas as pd
import pytest
from scipy.linalg import hadamard

import hivmodels as hm
from hivmodels.data.log import DataLog
from hivmodels.data.survey import read_survey
from hivmodels.data.survey.design import few_clusters_allowance
from tests.helpers import refusal

CLUSTERS = 60
_rng = np.random.default_rng(1)
CLUSTER = _rng.integers(CLUSTERS, size=6000)
PEOPLE = pd.DataFrame(
    {
        "hiv": 1 * (_rng.random(6000) < _rng.beta(4, 20, CLUSTERS)[CLUSTER]),
        "weight": _rng.uniform(200, 400, CLUSTERS)[CLUSTER],
        "sex": _rng.choice(["female", "male"], 6000),
    }
)
_SIGNS = hadamard(32)[:, 1:][:, CLUSTER // 2] * (2 * (CLUSTER % 2) - 1)
_STRATUM = np.minimum(np.arange(CLUSTERS) // 3, 10)
_SIZE = np.bincount(_STRATUM)[_STRATUM]
# Each scheme's multipliers by replicate, and the factors that its textbook formula has.
SCHEMES = {
    "JK1": ([(k != CLUSTER) * 60 / 59 for k in range(60)], 59 / 60),
    "JK2": ([np.where(k == CLUSTER // 2, 2 * (CLUSTER % 2), 1) for k in range(30)], 1),
    "JKn": (
        [np.where(_STRATUM[CLUSTER] == _STRATUM[k], (k != CLUSTER) * n / (n - 1), 1) for k, n in enumerate(_SIZE)],
        (_SIZE - 1) / _SIZE,
    ),
    "BRR": (1 + _SIGNS, 1 / 32),
    "Fay": (1 + 0.7 * _SIGNS, 1 / 32 / 0.7**2),
}


def with_replicates(scheme="JK1", whole=True, prefix="weight"):
    scale = PEOPLE.weight if whole else 1
    return PEOPLE.join(pd.DataFrame({f"{prefix}{k}": scale * own for k, own in enumerate(SCHEMES[scheme][0], 1)}))


def variance(source, log=None, **settings):
    tables = [hm.Table(part, **settings) for part in (source if isinstance(source, list) else [source])]
    (total,) = read_survey(tables, log or DataLog()).totals([]).itertuples()
    return total.events * (total.trials - total.events) / total.trials**3


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_scheme_gives_its_textbook_variance(scheme, whole):
    multipliers, factors = SCHEMES[scheme]
    shares = np.array([np.average(PEOPLE.hiv, weights=PEOPLE.weight * own) for own in multipliers])
    textbook = (factors * (shares - np.average(PEOPLE.hiv, weights=PEOPLE.weight)) ** 2).sum()
    expected = textbook * few_clusters_allowance(len(multipliers) - 1)
    assert variance(with_replicates(scheme, whole)) == pytest.approx(expected, rel=1e-6)


def test_the_models_cells_have_the_clustering_too():
    replicated, clustered = (
        read_survey(people, DataLog()).cells().trials.sum()
        for people in (with_replicates(), PEOPLE.assign(cluster=CLUSTER))
    )
    assert replicated == pytest.approx(clustered, rel=0.02)
    assert replicated < 6000 / 3


def test_files_of_one_survey_share_their_replicates_and_other_surveys_do_not():
    people = with_replicates()
    assert variance([own for _, own in people.groupby("sex")]) == pytest.approx(variance(people))
    two_surveys = [people.assign(year=2005), people.assign(year=2010)]
    assert variance(two_surveys) == pytest.approx(variance(people) / 2, rel=0.03)


def test_decimal_commas(tmp_path):
    with_replicates("JK2").to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
    assert variance(tmp_path / "a.csv") == pytest.approx(variance(with_replicates("JK2")))


def test_replicates_are_never_ignored_in_silence():
    people = with_replicates(prefix="jk_").rename(columns={"weight": "w"})
    variance(people, log := DataLog())
    assert 'replicate_weights = "jk_"' in " ".join(log.warnings)
    assert variance(people, columns={"weight": "w"}) == pytest.approx(variance(with_replicates()))
    assert variance(with_replicates(), replicate_weights=False) == pytest.approx(variance(PEOPLE))


def test_a_stated_factor_is_used():
    stated = variance(with_replicates("JK2"), replicate_weights={"prefix": "weight", "factor": 2})
    assert stated == pytest.approx(2 * variance(with_replicates("JK2")))


def test_bad_replicates_are_refused():
    people = with_replicates()
    assert "no columns are named 'rep'" in refusal(variance, people, replicate_weights="rep")
    assert "row 1, column 'weight7'" in refusal(variance, people.assign(weight7=people.weight7.shift()))
    assert "not replicates of the weight in use" in refusal(variance, people.assign(weight=1.0))
