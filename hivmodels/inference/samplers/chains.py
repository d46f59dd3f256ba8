"""nutpie's chains, which wait where they stop so that they can go on from their adapted state."""

import ctypes
import threading
from contextlib import suppress
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import nutpie
import pyarrow
import xarray as xr
from loky import cpu_count

from hivmodels.inference import stacks
from hivmodels.inference.compiler.compiled import CompiledDensity
from hivmodels.inference.compiler.whitening import WhitenedCallback, Whitening
from hivmodels.inference.samplers.progress import Progress
from hivmodels.inference.samplers.settings import Sampler
from hivmodels.inference.workers import cores_allowed

_AFTER_EACH_DRAW = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, ctypes.c_uint64, *[ctypes.c_void_p] * 3)
_SECONDS_BETWEEN_LOOKS = 0.1
# If nutpie refuses a first point, it asks for another.
_JITTER = 1e-3
_STATISTICS = {
    **{name: name for name in ("diverging", "energy", "n_steps", "step_size")},
    **{"depth": "tree_depth", "maxdepth_reached": "reached_max_treedepth", "logp": "lp"},
}


@dataclass(frozen=True)
class Start:
    """The coordinates to sample in, and each chain's first point. By default, the model's own and random ones."""

    whitening: Whitening | None = None
    points: np.ndarray | None = None


class _Chain:
    """Runs in a thread of nutpie's, for as long as it has fewer draws than it is `allowed`."""

    def __init__(
        self,
        density: CompiledDensity,
        sampler: Sampler,
        seed: int,
        start: Start,
        number: int,
        changed: threading.Condition,
    ) -> None:
        self.made, self.allowed, self._changed = 0, 0, changed
        # A stage of warm-up has no draws, and is run for its own points.
        self._first_kept = sampler.tune if sampler.draws else 0
        self._tune, self._points, self._size = sampler.tune, list[bytes](), density.size
        self._whitening, self._first_point, callback = (
            start.whitening,
            density.density.parameters.start,
            density.callback(),
        )
        if start.whitening and start.points is not None:
            callback, place = (
                WhitenedCallback(callback, start.whitening),
                start.whitening.coordinates(start.points[number]),
            )
            self._first_point = lambda seed: place + np.random.default_rng(seed).uniform(-_JITTER, _JITTER, len(place))
        self._callbacks = callback, _AFTER_EACH_DRAW(self._keep)
        self._running = nutpie.sample(
            self._as_nutpie_model(density),
            draws=max(sampler.draws, sampler.max_draws or 0) + 1,
            tune=sampler.tune,
            chains=1,
            cores=1,
            seed=seed,
            target_accept=sampler.target_accept,
            mindepth=min(sampler.min_treedepth, sampler.max_treedepth),
            maxdepth=sampler.max_treedepth,
            return_raw_trace=True,
            progress_bar=False,
            blocking=False,
            **stacks.nutpie_adaptation(sampler.mass_matrix == "low_rank"),
        )

    def _keep(self, size: int, kept_size: int, point: int, kept: int, header: int) -> int:
        """nutpie records a draw's statistics after this returns, so the chain waits here one draw ahead."""
        if self.made >= self._first_kept:
            self._points.append(ctypes.string_at(point, size * ctypes.sizeof(ctypes.c_double)))
        self.made += 1
        if self.made > self.allowed:
            with self._changed:
                self._changed.notify_all()
                self._changed.wait_for(lambda: self.made <= self.allowed)
        return 0

    def raise_any_failure(self) -> None:
        with suppress(TimeoutError):
            self._running.wait(timeout=0)
            raise RuntimeError("nutpie stopped before it had made its draws.")

    def points(self, count: int) -> np.ndarray:
        found = np.frombuffer(b"".join(self._points[:count])).reshape(count, self._size)
        return self._whitening.points(found) if self._whitening else found

    def statistics(self, draws: int) -> Any:
        (recorded,) = self._running.inspect().get_arrow_trace()[1]
        return pyarrow.record_batch(recorded).slice(self._tune, draws)

    def stop(self) -> None:
        with self._changed:
            self.allowed = 2**62
            self._changed.notify_all()
        self._running.cancel()

    def _as_nutpie_model(self, density: CompiledDensity) -> Any:
        log_density, keep = self._callbacks
        return stacks.nutpie_model(
            compiled_logp_func=SimpleNamespace(address=log_density.address, keeps_alive=log_density),
            compiled_expand_func=SimpleNamespace(address=ctypes.cast(keep, ctypes.c_void_p).value, keeps_alive=keep),
            initial_point_func=self._first_point,
            user_data=log_density.header,
            shape_info=(["unused"], [slice(0, 1)], [(1,)]),
            n_expanded=1,
            _n_dim=density.size,
            _shapes={"unused": (1,)},
            _coords={},
            dims={},
        )


class Chains:
    """A chain's first draws depend on its seed alone: not on the cores, nor on how far it is later taken.

    `done` and `later` count each chain's iterations in other stages, for the display of progress.
    """

    def __init__(
        self, density: CompiledDensity, sampler: Sampler, seed: int, start: Start, done: int = 0, later: int = 0
    ) -> None:
        self._sampler, self._changed, self._done, self._later = sampler, threading.Condition(), done, later
        seeds = np.random.default_rng(seed).integers(2**63, size=sampler.chains).tolist()
        self._waiting = (
            _Chain(density, sampler, own, start, number, self._changed) for number, own in enumerate(seeds)
        )
        self._chains: list[_Chain] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for chain in self._chains:
            chain.stop()

    def warm_up_points(self, progress: Progress) -> np.ndarray:
        self._run(self._sampler.tune, progress)
        return np.stack([chain.points(self._sampler.tune) for chain in self._chains])

    def up_to(self, draws: int, progress: Progress) -> tuple[np.ndarray, xr.Dataset]:
        """Unconstrained points as (chain, draw, parameter), and the sampler's statistics."""
        self._run(self._sampler.tune + draws, progress)
        progress.clear()
        statistics = [chain.statistics(draws) for chain in self._chains]
        columns = {
            ours: (("chain", "draw"), np.stack([own[theirs] for own in statistics]))
            for theirs, ours in _STATISTICS.items()
        }
        points = np.stack([chain.points(draws) for chain in self._chains])
        return points, xr.Dataset(columns, {"chain": range(len(points)), "draw": range(draws)})

    def _run(self, iterations: int, progress: Progress) -> None:
        count, cores, let_go = self._sampler.chains, cores_allowed(self._sampler.cores) or cpu_count(), 0
        with self._changed:
            while (finished := sum(chain.made > iterations for chain in self._chains)) < count:
                while let_go < min(finished + cores, count):
                    if let_go == len(self._chains):
                        self._chains.append(next(self._waiting))
                    self._chains[let_go].allowed, let_go = iterations, let_go + 1
                    self._changed.notify_all()
                self._changed.wait(_SECONDS_BETWEEN_LOOKS)
                for chain in self._chains:
                    chain.raise_any_failure()
                made = sum(min(chain.made, iterations) for chain in self._chains)
                progress.count(count * self._done + made, count * (self._done + iterations + self._later))
