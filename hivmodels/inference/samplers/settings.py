"""How to sample."""

from typing import TYPE_CHECKING, Any, Literal, Protocol, Self, TypedDict

from pydantic import Field

from hivmodels.settings import Settings

if TYPE_CHECKING:
    import xarray as xr


class Sampler(Settings):
    """How a model is sampled: the keys of `[sampler]` in a spec, and the keywords of `Model.fit`.

    A model fills in the defaults that suit it and its data, and `model.sampler` shows the result.

    Examples
    --------
    >>> fit = model.fit(draws=2000, target_accept=0.99)
    """

    backend: Literal["nutpie", "nutpie_pytensor", "pymc", "imis"] = "nutpie"
    """`"nutpie"`; `"nutpie_pytensor"`, the same sampler on a model that PyTensor compiles; `"pymc"`, for PyMC's own
    NUTS; or [`"imis"`](imis.md).
    """
    draws: int = Field(default=1000, ge=10)
    """The draws kept from each chain. By default, 500, or 700 to 800 for `Joint`; or 1,000 with `"pymc"` and `"imis"`,
    which never draw more.
    """
    tune: int = Field(default=1000, ge=10)
    """The warm-up draws of each chain. By default, 400, or 240 from a mode; or 1,000 with `"pymc"` and `"imis"`."""
    max_draws: int | None = Field(default=None, ge=10)
    """While the only fault is too few effective draws, each chain draws more, up to this many. By default, 8,000, or
    fewer with many sites.
    """
    chains: int = Field(default=4, ge=1)
    """The number of chains."""
    cores: int | None = Field(default=None, ge=1)
    """The number of processor cores used, which does not change the draws. By default, all."""
    target_accept: float = Field(default=0.9, gt=0, lt=1)
    """The acceptance probability that warm-up aims for. A higher one gives smaller steps. By default, 0.85 to 0.99, by
    model.
    """
    max_target_accept: float | None = Field(default=None, gt=0, lt=1)
    """After divergences, the chains adapt again with a higher target, up to this. By default, 0.99 or more."""
    min_treedepth: int = Field(default=0, ge=0, le=20)
    """A trajectory takes at least about 2 to this power steps. By default, 0; or 6 on a large map, for `Catalytic`
    with a few sites, and for `Joint` with antenatal data by site and age.
    """
    max_treedepth: int = Field(default=10, ge=1, le=20)
    """A trajectory takes at most about 2 to this power steps. By default, 10; or 6 for `Joint` with those data."""
    mass_matrix: Literal["diagonal", "low_rank", "by_site"] = "diagonal"
    """`"by_site"` is dense within each site and among the shared parameters. The others are `"diagonal"` and
    `"low_rank"`. By default, `"by_site"` with nutpie, and otherwise `"diagonal"`.
    """
    start: Literal["random", "mode"] = "random"
    """With `"mode"`, each chain first climbs from its random point to a mode, and the curvature there is the first mass
    matrix. That needs `"nutpie"`, `"by_site"` and at most 400 parameters. By default, `"mode"` for `Joint` at one site.
    """
    imis_iterations: int = Field(default=500, ge=0)
    """The most iterations that `"imis"` may take."""
    seed: int | None = Field(default=None, ge=0, lt=2**63)
    """The same seed gives the same draws. It is saved with the result. By default, a random one."""

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed.

        Stating `draws` or `target_accept` clears `max_draws` or `max_target_accept`, unless that is stated too.

        Parameters
        ----------
        **changes
            The new values, by name.

        Examples
        --------
        >>> longer = model.sampler.replace(draws=2000)
        """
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
    start: Literal["random", "mode"]
    imis_iterations: int


class Remedy(Protocol):
    """Decides what a sampler does next, and keeps a record of it."""

    def __call__(self, posterior: "xr.Dataset", statistics: "xr.Dataset", sampler: Sampler) -> Sampler | None:
        """From the draws so far, to the settings to go on with, or None to stop."""

    def start_again(self, sampler: Sampler, reason: str) -> None:
        """The fit has moved to another backend."""
