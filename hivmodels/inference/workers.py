"""Runs named tasks on local processes or a Dask cluster. A task that fails does not stop the others."""

import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, wait
from contextvars import ContextVar
from typing import Any, TypeAlias, TypeVar

from hivmodels.errors import Fault, InputError

Name = TypeVar("Name")
Result = TypeVar("Result")
Tasks: TypeAlias = Mapping[Name, Callable[[], Result]]

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# loky restarts a worker that has grown, and warns of a leak. By its own limit, one large fit would count as that.
_ROOM_TO_GROW = {"LOKY_MAX_MEMORY_LEAK_SIZE": str(2 * 10**9)}
_SECONDS_TO_CONNECT = 30
_inside_task = ContextVar("inside_task", default=False)
_one_at_a_time = threading.Lock()


def cores_allowed(asked: int | None) -> int | None:
    """A task keeps to one core, whatever it starts: the others are running other tasks."""
    return 1 if _inside_task.get() else asked


def run_tasks(
    tasks: Tasks[Name, Result], workers: int | None = None, scheduler: str | None = None
) -> Iterator[tuple[Name, Result | Exception]]:
    """Yields each result, or what it raised, as it finishes. Each task is held to one core.

    Tasks travel by pickle and results come back the same way, so workers need no shared disk.
    With one worker, tasks run in this process.
    """
    if workers is not None and (workers < 1 or scheduler):
        raise InputError("workers counts local processes: give a number from 1 up, or a scheduler, not both.")
    if not tasks:
        return iter(())
    if scheduler:
        return _on_cluster(tasks, scheduler)
    from loky import cpu_count

    workers = min(cores_allowed(workers) or cpu_count(), len(tasks))
    return _on_processes(tasks, workers) if workers > 1 else ((name, _attempt(task)) for name, task in tasks.items())


def run_all(tasks: Tasks[Name, Result], workers: int | None = None, scheduler: str | None = None) -> dict[Name, Result]:
    """Every result, in the order of `tasks`; for work that is useless in part, so a failure is raised."""
    results = {}
    for name, outcome in run_tasks(tasks, workers, scheduler):
        if isinstance(outcome, Exception):
            raise outcome
        results[name] = outcome
    return {name: results[name] for name in tasks}


def _attempt(task: Callable[[], Result]) -> Result | Exception:
    from threadpoolctl import threadpool_limits

    outside = _inside_task.set(True)
    try:
        with threadpool_limits(1):
            return task()
    except Exception as error:
        return error
    finally:
        _inside_task.reset(outside)


def _attempt_alone(task: Callable[[], Result]) -> Result | Exception:
    """A Dask worker may have several threads, and PyTensor's and Matplotlib's settings are shared between them."""
    with _one_at_a_time:
        return _attempt(task)


def _on_processes(tasks: Tasks[Name, Result], workers: int) -> Iterator[tuple[Name, Result | Exception]]:
    """Each worker is a pool of its own, so that one dying takes only its own task with it."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    def new_worker() -> Any:
        return ProcessPoolExecutor(1, env=_ONE_THREAD | _ROOM_TO_GROW)

    waiting, idle, retried = deque(tasks), [new_worker() for _ in range(workers)], set()
    running: dict[Any, tuple[Name, Any]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                name, worker = waiting.popleft(), idle.pop()
                running[worker.submit(_attempt, tasks[name])] = name, worker
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                name, worker = running.pop(future)
                error: Any = future.exception()
                died = isinstance(error, BrokenProcessPool)
                idle.append(new_worker() if died else worker)
                if died and name not in retried:
                    retried.add(name)
                    waiting.append(name)
                else:
                    yield name, error or future.result()
    finally:
        for worker in [*idle, *(worker for _, worker in running.values())]:
            worker.shutdown(kill_workers=True)


def _on_cluster(tasks: Tasks[Name, Result], address: str) -> Iterator[tuple[Name, Result | Exception]]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError('A scheduler needs Dask. Install hivmodels with its extra: pip install ".[dask]".') from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(Fault(f"no Dask scheduler answers there ({error}).", address)) from None
    with client:
        if any(threads > 1 for threads in client.nthreads().values()):
            text = "A Dask worker runs one fit at a time, whatever its threads. Start a worker for each core, with one."
            warnings.warn(text, stacklevel=2)
        names = {client.submit(_attempt_alone, task, pure=False): name for name, task in tasks.items()}
        for future in as_completed(list(names), loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                # Dask has already run the task again on other workers, and they died too.
                outcome = error
            yield names.pop(future), outcome
            future.release()
