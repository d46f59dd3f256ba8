"""How to sample."""

from typing import Literal

from pydantic import Field

from hivmodels.settings import Settings


class Sampler(Settings):
    """The keys of `[sampler]` in a spec, and the keywords of `Model.fit`."""

    backend: Literal["nutpie", "pymc", "imis"] = "nutpie"
    draws: int = Field(default=1000, ge=10)
    tune: int = Field(default=1000, ge=10)
    chains: int = Field(default=4, ge=1)
    cores: int | None = Field(default=None, ge=1)
    target_accept: float = Field(default=0.9, gt=0, lt=1)
    min_treedepth: int = Field(default=0, ge=0, le=20)
    max_treedepth: int = Field(default=10, ge=1, le=20)
    mass_matrix: Literal["diagonal", "low_rank"] = "diagonal"
    imis_iterations: int = Field(default=500, ge=0)
    seed: int | None = Field(default=None, ge=0, lt=2**63)
