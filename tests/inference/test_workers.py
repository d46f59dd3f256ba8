import os
import time
from functools import partial
from itertools import pairwise

import pytest
from distributed import LocalCluster

from hivmodels.inference.samplers.settings import Sampler
from hivmodels.inference.workers import cores_allowed, run_all, run_tasks
from tests.helpers import refusal


def die_once(marker):
    if not marker.exists():
        marker.touch()
        os._exit(1)
    return "survived"


def threads():
    import numpy  # noqa: F401
    from threadpoolctl import threadpool_info

    return {pool["num_threads"] for pool in threadpool_info()}


def test_local_processes_outlive_errors_and_deaths(tmp_path):
    tasks = {
        "dies once": partial(die_once, tmp_path / "died"),
        "always dies": partial(os._exit, 1),
        "raises": partial(int, "x"),
        "process": os.getpid,
        "threads": threads,
    }
    results = dict(run_tasks(tasks, workers=2))
    assert (results["dies once"], results["threads"]) == ("survived", {1})
    assert isinstance(results["always dies"], Exception)
    assert isinstance(results["raises"], ValueError)
    assert results["process"] != os.getpid()


def grow(megabytes):
    """Keeps memory, as compiled code does, for longer than the second between loky's checks."""
    vars(os).setdefault("kept", []).append(b"x" * megabytes * 10**6)
    time.sleep(1.1 * bool(megabytes))
    return os.getpid()


def test_a_worker_that_has_grown_by_a_fit_is_not_taken_for_a_leak():
    tasks = {i: partial(grow, megabytes) for i, megabytes in enumerate([0, 0, 350, 350, 0, 0])}
    assert len(set(run_all(tasks, workers=2).values())) == 2


def test_run_all_keeps_the_order_and_raises():
    assert list(run_all({"b": partial(int, "2"), "a": partial(int, "1")}, workers=1).items()) == [("b", 2), ("a", 1)]
    with pytest.raises(ValueError, match="invalid literal"):
        run_all({"bad": partial(int, "x")}, workers=1)
    assert "from 1 up" in refusal(run_all, {}, workers=0)


def test_a_task_keeps_to_one_core_whatever_it_starts():
    nested = partial(run_all, {"a": os.getpid, "b": os.getpid}, workers=2)
    results = run_all({"cores": partial(cores_allowed, 4), "nested": nested}, workers=1)
    assert results == {"cores": 1, "nested": {"a": os.getpid(), "b": os.getpid()}}
    assert cores_allowed(4) == 4


def test_a_refusal_in_a_worker_arrives_as_it_was():
    tasks = {"bad": partial(Sampler, drawz=1, chains=0), "good": Sampler}
    assert refusal(run_all, tasks, workers=2) == refusal(tasks["bad"])


def test_the_threads_of_a_dask_worker_take_turns():
    def span():
        start = time.monotonic()
        time.sleep(0.1)
        return start, time.monotonic()

    with (
        LocalCluster(n_workers=1, threads_per_worker=3, host="127.0.0.1", dashboard_address=None) as cluster,
        pytest.warns(UserWarning, match="one fit at a time"),
    ):
        spans = run_all(dict.fromkeys(range(6), span), scheduler=cluster.scheduler_address)
    assert all(earlier[1] <= later[0] for earlier, later in pairwise(sorted(spans.values())))
