"""nutpie's chains, which wait where they stop so that they can go on from their adapted state."""

import ctypes
import hashlib
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from loky import cpu_count

from hivmodels._internals import InternalsChanged
from hivmodels._internals.nutpie import AFTER_EACH_DRAW, start_chain, statistics_of
from hivmodels._memory import require_room
from hivmodels.inference import stacks
from hivmodels.inference.compiler.compiled import CompiledDensity
from hivmodels.inference.compiler.whitening import WhitenedCallback, Whitening
from hivmodels.inference.samplers import checkpoint
from hivmodels.inference.samplers.checkpoint import Stretch
from hivmodels.inference.samplers.progress import Progress
from hivmodels.inference.samplers.settings import Sampler
from hivmodels.inference.workers import cores_allowed

_SECONDS_BETWEEN_LOOKS = 0.1
# If nutpie refuses a first point, it asks for another.
_JITTER = 1e-3
# nutpie's names, and PyMC's.
STATISTICS = {
    **{name: name for name in ("diverging", "energy", "n_steps", "step_size")},
    **{"depth": "tree_depth", "maxdepth_reached": "reached_max_treedepth", "logp": "lp"},
}


@dataclass(frozen=True)
class Start:
    """The coordinates to sample in, and each chain's first point. By default, the model's own and random ones."""

    whitening: Whitening | None = None
    points: np.ndarray | None = None


def nuts_settings(sampler: Sampler, low_rank: bool) -> dict[str, Any]:
    """As `nutpie.sample` takes them."""
    return {
        "tune": sampler.tune,
        "target_accept": sampler.target_accept,
        "mindepth": min(sampler.min_treedepth, sampler.max_treedepth),
        "maxdepth": sampler.max_treedepth,
        **stacks.nutpie_adaptation(low_rank),
    }


class _Chain:
    """Runs in a thread of nutpie's, as far as it is allowed. Its points are in the coordinates of the `start`.

    One that has `earlier` draws adapts again from the last of them, since nutpie cannot save its state.
    """

    def __init__(
        self,
        density: CompiledDensity,
        sampler: Sampler,
        seed: int,
        start: Start,
        number: int,
        changed: threading.Condition,
        earlier: list[Stretch],
    ) -> None:
        self._density, self._sampler, self._seed, self._start, self._number = density, sampler, seed, start, number
        self._changed, self.stretches, self._earlier = changed, earlier, checkpoint.length(earlier)
        # A stage of warm-up has no draws, and is run for its own points.
        self._first_kept = sampler.tune if sampler.draws else 0
        self._made, self._allowed, self._points = 0, 0, list[bytes]()
        self._running: Any = None
        self._failure: BaseException | None = None

    @property
    def kept(self) -> int:
        """nutpie records a draw's statistics after `_keep` returns, so the chain runs one draw ahead of this."""
        return self._earlier + max(self._made - 1 - self._first_kept, 0)

    @property
    def iterations(self) -> int:
        return self._first_kept + self.kept if self._earlier else self._made

    def allow(self, kept: int) -> None:
        self._allowed = self._first_kept + kept - self._earlier
        if self._running is None and kept > self._earlier:
            self._running = self._begin()

    def collect(self) -> Stretch | None:
        """Adds the draws made since the last call to the `stretches`, and returns them."""
        collected = checkpoint.length(self.stretches)
        if not (count := self.kept - collected):
            return None
        points = np.frombuffer(b"".join(self._points[:count])).reshape(count, self._density.size)
        first = self._first_kept + collected - self._earlier
        stretch = {"points": points, **statistics_of(self._running, STATISTICS, first, count)}
        stretch[checkpoint.AFTER_RESTART] = np.array(self._earlier > 0)
        self.stretches.append(stretch)
        del self._points[:count]
        return stretch

    def raise_any_failure(self) -> None:
        if self._failure:
            raise self._failure
        if self._running:
            with suppress(TimeoutError):
                self._running.wait(timeout=0)
                raise InternalsChanged("nutpie stopped before it had made its draws")

    def stop(self) -> None:
        with self._changed:
            self._allowed = 2**62
            self._changed.notify_all()
        if self._running:
            self._running.cancel()
        # nutpie holds a reference to this chain, which Python's garbage collector cannot see.
        self._running = None

    def _begin(self) -> Any:
        require_room()
        density, start, sampler, seed = self._density, self._start, self._sampler, self._seed
        callback, place = density.callback(), None
        if start.whitening and start.points is not None:
            callback = WhitenedCallback(callback, start.whitening)
            place = start.whitening.coordinates(start.points[self._number])
        if self._earlier:
            place = self.stretches[-1]["points"][-1]
            seed = int(np.random.default_rng([seed, self._earlier]).integers(2**63))

        def first_point(seed: int) -> np.ndarray:
            if place is None:
                return density.density.parameters.start(seed)
            return place + np.random.default_rng(seed).uniform(-_JITTER, _JITTER, len(place))

        return start_chain(
            callback,
            AFTER_EACH_DRAW(self._keep),
            first_point,
            density.size,
            draws=max(sampler.draws, sampler.max_draws or 0) + 1,
            seed=seed,
            **nuts_settings(sampler, sampler.mass_matrix == "low_rank"),
        )

    def _keep(self, size: int, kept_size: int, point: int, kept: int, header: int) -> int:
        try:
            if self._made >= self._first_kept:
                self._points.append(ctypes.string_at(point, size * ctypes.sizeof(ctypes.c_double)))
            self._made += 1
            if self._made > self._allowed:
                with self._changed:
                    self._changed.notify_all()
                    self._changed.wait_for(lambda: self._made <= self._allowed)
        except BaseException as error:
            # ctypes would print it and carry on.
            self._failure = error
            return -1
        return 0


class Chains:
    """A chain's first draws depend on its seed alone: not on the cores, nor on how far it is later taken.

    `done` and `later` count each chain's iterations in other stages, for the display of progress.
    """

    def __init__(
        self, density: CompiledDensity, sampler: Sampler, seed: int, start: Start, done: int = 0, later: int = 0
    ) -> None:
        self._sampler, self._changed, self._done, self._later = sampler, threading.Condition(), done, later
        self._density, self._whitening, self._checkpoint = density, start.whitening, checkpoint.current()
        # The point is in the key, since a prior that is only shifted gives the same value at its own start.
        value, gradient = density.unchecked(first := density.density.parameters.start(0))
        arrays = [array.tobytes() for array in (first, gradient, start.points) if array is not None]
        settings = sampler.model_dump(exclude={"cores"})
        # It changes with all that the draws depend on.
        self.key = hashlib.sha256(repr((value, arrays, settings, seed)).encode()).hexdigest()[:24]
        self._chains = []
        for number, own in enumerate(np.random.default_rng(seed).integers(2**63, size=sampler.chains).tolist()):
            earlier = self._checkpoint.stretches(f"{self.key}-{number}") if self._checkpoint else []
            self._chains.append(_Chain(density, sampler, own, start, number, self._changed, earlier))
        self._has_earlier_draws = any(chain.kept for chain in self._chains)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            if isinstance(error, KeyboardInterrupt) and self._checkpoint:
                self._collect()
        finally:
            for chain in self._chains:
                chain.stop()

    def warm_up_points(self, progress: Progress) -> np.ndarray:
        return self._run(self._sampler.tune, progress)["points"]

    def diverged_by(self, draws: int, progress: Progress) -> bool:
        self._advance(draws, progress)
        return bool(self._stacked("diverging", draws).any())

    def up_to(self, draws: int, progress: Progress) -> tuple[np.ndarray, xr.Dataset]:
        """Unconstrained points as (chain, draw, parameter), and the sampler's statistics."""
        found = self._run(draws, progress)
        progress.clear()
        columns = {ours: (("chain", "draw"), found[theirs]) for theirs, ours in STATISTICS.items()}
        return found["points"], xr.Dataset(columns, {"chain": range(len(self._chains)), "draw": range(draws)})

    def _run(self, kept: int, progress: Progress) -> dict[str, np.ndarray]:
        """The first `kept` points of every chain, and their statistics."""
        self._advance(kept, progress)
        found = {name: self._stacked(name, kept) for name in ("points", *STATISTICS)}
        found["points"] = self._whitening.points(found["points"]) if self._whitening else found["points"]
        heights = [self._density.unchecked(point)[0] for point in found["points"][:, -1]]
        if not np.allclose(heights, found["logp"][:, -1], rtol=1e-6, atol=1e-4):
            raise InternalsChanged("nutpie's draws no longer match its statistics")
        return found

    def _stacked(self, name: str, kept: int) -> np.ndarray:
        return np.stack([np.concatenate([s[name] for s in chain.stretches])[:kept] for chain in self._chains])

    def _advance(self, kept: int, progress: Progress) -> None:
        if self._checkpoint and not self._checkpoint.is_resuming and self._has_earlier_draws:
            self._checkpoint.is_resuming = True
            progress.say("Resuming from the draws that were kept.")
        cores, count = cores_allowed(self._sampler.cores) or cpu_count(), len(self._chains)
        iterations = self._sampler.tune + max(kept, self._sampler.draws) * bool(self._sampler.draws)
        while unfinished := [chain for chain in self._chains if chain.kept < kept]:
            with self._changed:
                for chain in unfinished[:cores]:
                    chain.allow(kept)
                self._changed.notify_all()
                if all(chain.kept < kept for chain in unfinished):
                    self._changed.wait(_SECONDS_BETWEEN_LOOKS)
            for chain in unfinished:
                chain.raise_any_failure()
            require_room()
            if self._checkpoint and self._checkpoint.is_due():
                self._collect()
                self._checkpoint.save()
            made = sum(min(chain.iterations, iterations) for chain in self._chains)
            progress.count(count * self._done + made, count * (self._done + iterations + self._later))
        self._collect()

    def _collect(self) -> None:
        for number, chain in enumerate(self._chains):
            # A stage of warm-up cannot go on from part of its points.
            if not self._sampler.draws and chain.kept < self._sampler.tune:
                continue
            first = checkpoint.length(chain.stretches)
            if (stretch := chain.collect()) and self._checkpoint:
                self._checkpoint.add(f"{self.key}-{number}", first, stretch)
