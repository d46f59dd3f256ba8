"""An interrupted fit resumes from its draws."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from hivmodels.inference.checks.convergence import diagnose
from hivmodels.inference.samplers import chains, checkpoint
from hivmodels.inference.samplers.progress import Progress
from hivmodels.inference.samplers.sampling import sample
from hivmodels.inference.samplers.settings import Sampler

SHARES_RUNS = False
pytestmark = pytest.mark.long


def rates(events=7):
    with pm.Model() as model:
        pm.Poisson("events", pm.Gamma("rate", np.float64(2), np.float64(1), shape=3), observed=[events] * 3)
    return model


class Impatient(Progress):
    """Presses Ctrl-C once the chains have made so many iterations in all."""

    def __init__(self, iterations):
        super().__init__(False)
        self.iterations = iterations

    def count(self, done, total):
        if done >= self.iterations:
            raise KeyboardInterrupt


def interrupt(folder, sampler, iterations):
    with pytest.raises(KeyboardInterrupt, match="resume"), checkpoint.kept_in(folder):
        sample(rates(), sampler, 1, Impatient(iterations))


def resume(folder, sampler, model=None):
    with checkpoint.kept_in(folder):
        return sample(model or rates(), sampler, 1), checkpoint.notes()


@pytest.fixture
def started(monkeypatch):
    """Grows by one for each chain of each stage that nutpie is asked to run."""
    calls, start = [], chains.start_chain
    monkeypatch.setattr(chains, "start_chain", lambda *given, **more: calls.append(1) or start(*given, **more))
    monkeypatch.setattr(chains, "_SECONDS_BETWEEN_LOOKS", 0.002)
    return calls


@pytest.mark.parametrize("mass_matrix", ["by_site", "diagonal"])
def test_the_draws_are_kept_and_the_rest_come_from_the_same_posterior(tmp_path, started, mass_matrix):
    sampler = Sampler(mass_matrix=mass_matrix, tune=400, draws=20_000, chains=2, cores=1)
    whole = sample(rates(), sampler, 1)["posterior"].rate.to_numpy()
    interrupt(tmp_path / "kept", sampler, 21_800)
    started.clear()
    groups, notes = resume(tmp_path / "kept", sampler)
    draws, exact = groups["posterior"].rate.to_numpy(), stats.gamma(9, scale=0.5)
    assert (len(started), "resumed" in notes[0], (tmp_path / "kept").exists()) == (1, True, False)
    assert np.array_equal(draws[0], whole[0])
    assert np.array_equal(draws[1, :500], whole[1, :500])
    assert not np.array_equal(draws[1], whole[1])
    assert (draws[1].mean(), draws[1].std()) == pytest.approx((exact.mean(), exact.std()), rel=0.02)
    assert diagnose(groups["posterior"], groups["sample_stats"]).passed


def test_finished_chains_give_the_seeds_own_draws_even_if_a_file_is_damaged(tmp_path, started):
    sampler = Sampler(mass_matrix="by_site", tune=400, draws=300, chains=2)
    with pytest.raises(MemoryError), checkpoint.kept_in(tmp_path):  # noqa: PT012
        whole = sample(rates(), sampler, 1)
        raise MemoryError
    largest = max(tmp_path.iterdir(), key=lambda file: file.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:1000] + bytes(100) + largest.read_bytes()[1100:])
    started.clear()
    groups, notes = resume(tmp_path, sampler)
    assert (len(started), notes) == (1, [])
    assert all(groups[name].equals(whole[name]) for name in whole)


def test_other_data_start_afresh(tmp_path, started):
    sampler = Sampler(tune=200, draws=5000, chains=2, cores=1)
    interrupt(tmp_path, sampler, 5200)
    assert resume(tmp_path, sampler, rates(30))[0]["posterior"].equals(sample(rates(30), sampler, 1)["posterior"])
