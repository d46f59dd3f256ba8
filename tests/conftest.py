import gc
import hashlib
import os
import pickle
import sys
from collections import Counter
from pathlib import Path

# The tests run side by side, so each keeps its linear algebra to one thread.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, max_examples=50, deadline=None, database=None)
settings.load_profile("seeded")
# As the command does: searching PyMC's many objects for garbage takes a good part of the time.
gc.set_threshold(50_000)

ROOT = Path(__file__).parent.parent


def pytest_collection_modifyitems(items):
    """Files that sample go first, so that no core is left with one of them at the end."""
    cost = Counter(item.path for item in items for mark in item.iter_markers() if mark.name in ("long", "recovery"))
    items.sort(key=lambda item: (-cost[item.path], item.path))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Keeps the quick tier quick. Its few fits are in fixtures, or are marked `recovery`."""
    if item.get_closest_marker("long") or item.get_closest_marker("recovery"):
        return (yield)
    with pytest.MonkeyPatch.context() as patch:
        for sampler in ("hivmodels.inference.samplers.nutpie_sampler.run", "pymc.sample"):
            patch.setattr(sampler, lambda *_, **__: pytest.fail("This test samples a model: mark it `long`."))
        return (yield)


@pytest.fixture(scope="session", autouse=True)
def _fits_on_a_laptop():
    """This machine may have memory enough to hide a leak."""
    yield
    if sys.platform == "linux":
        peak = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024
        assert peak < 3e9, f"A process of the tests reached {peak / 1e9:.1f} GB."


@pytest.fixture(scope="session")
def _runs(tmp_path_factory):
    """A folder that this run's workers share."""
    folder = tmp_path_factory.getbasetemp()
    return folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder


@pytest.fixture(scope="module", autouse=True)
def _shared_runs(request, _runs):
    """NUTS runs once for each density, data, settings and seed: the manual, the examples and the tests repeat fits.

    A module that tests the sampler itself sets SHARES_RUNS = False.
    """
    from hivmodels.inference.samplers.chains import Chains

    def once(method):
        def run(chains, *arguments):
            saved = (
                _runs
                / f"{hashlib.sha256(repr((chains.key, method.__name__, arguments[:-1])).encode()).hexdigest()}.pickle"
            )
            if not saved.exists():
                partial = saved.with_suffix(f".{os.getpid()}")
                partial.write_bytes(pickle.dumps(method(chains, *arguments)))
                partial.replace(saved)
            return pickle.loads(saved.read_bytes())

        return run

    with pytest.MonkeyPatch.context() as patch:
        if getattr(request.module, "SHARES_RUNS", True):
            for name in ("warm_up_points", "diverged_by", "up_to"):
                patch.setattr(Chains, name, once(getattr(Chains, name)))
        yield


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("needs the public data and reference values in ../shared, which are not distributed")
    return folder


@pytest.fixture(scope="session")
def recency_fit():
    """A real fit to a simulated survey, for the tests of everything that takes a Fit."""
    import hivmodels as hm

    example = hm.Recency.example()
    return hm.Recency(**example.tables, assay=example.spec["assay"], ages=(15, 35)).fit(seed=1)
