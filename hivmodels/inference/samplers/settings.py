"""How to sample."""

from typing import TYPE_CHECKING, Any, Literal, Protocol, Self, TypedDict

from pydantic import Field

from hivmodels.settings import Settings

if TYPE_CHECKING:
    import xarray as xr


class Sampler(Settings):
    """The keys of `[sampler]` in a spec, and the keywords of `Model.fit`."""

    backend: Literal["nutpie", "nutpie_pytensor", "pymc", "imis"] = "nutpie"
    draws: int = Field(default=1000, ge=10)
    tune: int = Field(default=1000, ge=10)
    # While the only fault is too few effective draws, each chain goes on, up to this many draws.
    max_draws: int | None = Field(default=None, ge=10)
    chains: int = Field(default=4, ge=1)
    cores: int | None = Field(default=None, ge=1)
    target_accept: float = Field(default=0.9, gt=0, lt=1)
    # After divergences, the chains adapt again with this target, once.
    max_target_accept: float | None = Field(default=None, gt=0, lt=1)
    min_treedepth: int = Field(default=0, ge=0, le=20)
    max_treedepth: int = Field(default=10, ge=1, le=20)
    mass_matrix: Literal["diagonal", "low_rank", "by_site"] = "diagonal"
    imis_iterations: int = Field(default=500, ge=0)
    seed: int | None = Field(default=None, ge=0, lt=2**63)

    def replace(self, **changes: Any) -> Self:
        """Whoever states `draws` or `target_accept` means it, unless they also state how far it may be raised."""
        limits = {f"max_{name}": None for name in ("draws", "target_accept") if name in changes}
        return super().replace(**{name: None for name in limits if getattr(self, name)} | changes)


class SamplerKeywords(TypedDict, total=False):
    """The keys of `Sampler` but `seed`, as editors and type checkers see them."""

    backend: Literal["nutpie", "nutpie_pytensor", "pymc", "imis"]
    draws: int
    tune: int
    max_draws: int | None
    chains: int
    cores: int | None
    target_accept: float
    max_target_accept: float | None
    min_treedepth: int
    max_treedepth: int
    mass_matrix: Literal["diagonal", "low_rank", "by_site"]
    imis_iterations: int


class Remedy(Protocol):
    """Decides what a sampler does next, and keeps a record of it."""

    def __call__(self, posterior: "xr.Dataset", statistics: "xr.Dataset", sampler: Sampler) -> Sampler | None:
        """From the draws so far, to the settings to go on with, or None to stop."""

    def start_again(self, sampler: Sampler, reason: str) -> None:
        """The fit has moved to another backend."""
