import os
from pathlib import Path

# The tests run side by side, so each keeps its linear algebra to one thread.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, max_examples=50, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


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
