"""The base of the package's own models, whose stages are functions in files of their own."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Generic

import pandas as pd

from hivmodels.data.log import DataLog
from hivmodels.inference.estimates import Draws, Quantity
from hivmodels.models.base.model import Model, OwnLayout
from hivmodels.models.base.stages import Analysis, Inputs, OwnOptions, Sources
from hivmodels.simulate.example import Example


@dataclass(frozen=True, kw_only=True)
class Stages(Generic[OwnOptions, OwnLayout]):
    """Each does the job of the method of `Model` that has its name."""

    read: Callable[[Sources, OwnOptions, DataLog], Inputs]
    lay_out: Callable[[Analysis[OwnOptions]], OwnLayout]
    build: Callable[[OwnLayout], None]
    derive: Callable[[OwnLayout, Draws], Iterator[Quantity]]
    methods: Callable[[OwnLayout], str]
    warnings: Callable[[OwnLayout, pd.DataFrame, Draws], list[str]]
    example: Callable[[], Example]
    derive_site: Callable[[OwnLayout, Draws, str], Iterator[Quantity]] | None = None


class StagedModel(Model[OwnOptions, OwnLayout]):
    _stages: ClassVar[Stages[Any, Any]]

    def _read(self, sources: Sources) -> Inputs:
        return self._stages.read(sources, self.options, self.log)

    def _lay_out(self, analysis: Analysis[OwnOptions]) -> OwnLayout:
        return self._stages.lay_out(analysis)

    def _build(self) -> None:
        self._stages.build(self.layout)

    def derive(self, draws: Draws) -> Iterator[Quantity]:
        return self._stages.derive(self.layout, draws)

    def _derive_site(self, draws: Draws, site: str) -> Iterator[Quantity]:
        own = self._stages.derive_site
        return own(self.layout, draws, site) if own else super()._derive_site(draws, site)

    def _methods(self) -> str:
        return self._stages.methods(self.layout)

    def _warnings(self, estimates: pd.DataFrame, draws: Draws) -> list[str]:
        return self._stages.warnings(self.layout, estimates, draws)

    @classmethod
    def example(cls) -> Example:
        return cls._stages.example()
