"""The base of the package's own models, whose stages are functions in files of their own."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Protocol, TypeVar

import pandas as pd

from hivmodels.data.log import DataLog
from hivmodels.data.tables.table import TableLike
from hivmodels.inference.estimates import Draws, Quantity
from hivmodels.models.base.help import completed
from hivmodels.models.base.model import Model, OwnLayout
from hivmodels.models.base.stages import Analysis, Inputs, OwnOptions, Sources
from hivmodels.simulate.example import Example

_Layout = TypeVar("_Layout", contravariant=True)


class _Graph(Protocol[_Layout]):
    def build(self, layout: _Layout, /) -> None: ...


class _Estimates(Protocol[_Layout]):
    def derive(self, layout: _Layout, draws: Draws, /) -> Iterator[Quantity]: ...
    def derive_site(self, layout: _Layout, draws: Draws, site: str, /) -> Iterator[Quantity]: ...


class _Text(Protocol[_Layout]):
    def methods(self, layout: _Layout, /) -> str: ...
    def warnings(self, layout: _Layout, estimates: pd.DataFrame, draws: Draws, /) -> list[str]: ...


@dataclass(frozen=True, kw_only=True)
class Stages(Generic[OwnOptions, OwnLayout]):
    """`graph`, `estimates` and `text` are modules. Each function does the job of the `Model` method of its name."""

    read: Callable[[Sources, OwnOptions, DataLog], Inputs]
    lay_out: Callable[[Analysis[OwnOptions]], OwnLayout]
    graph: _Graph[OwnLayout]
    estimates: _Estimates[OwnLayout]
    text: _Text[OwnLayout]
    example: Callable[[], Example]


class StagedModel(Model[OwnOptions, OwnLayout]):
    """A subclass's docstring describes its own tables. The shared arguments and the options are added to it."""

    _stages: ClassVar[Stages[Any, Any]]

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "_stages" in vars(cls):
            cls.__doc__ = completed(cls, cls.options_class)

    def __init__(self, arguments: Mapping[str, Any], more_tables: Mapping[str, TableLike | None] | None = None) -> None:
        # `arguments` is `locals()` in the subclass's constructor, so that its signature is the only list of its tables.
        options = ({"assay": arguments["assay"]} if "assay" in arguments else {}) | arguments["options"]
        tables = {**self._tables_among(arguments), **(more_tables or {})}
        super().__init__(tables, options, arguments["priors"], arguments["sampler"])

    @staticmethod
    def _tables_among(arguments: Mapping[str, Any]) -> dict[str, TableLike | None]:
        others = ("self", "assay", "sources", "priors", "sampler", "options")
        return {name: value for name, value in arguments.items() if name not in others and not name.startswith("_")}

    def _read(self, sources: Sources) -> Inputs:
        return self._stages.read(sources, self.options, self.log)

    def _lay_out(self, analysis: Analysis[OwnOptions]) -> OwnLayout:
        return self._stages.lay_out(analysis)

    def _build(self) -> None:
        self._stages.graph.build(self.layout)

    def derive(self, draws: Draws) -> Iterator[Quantity]:
        return self._stages.estimates.derive(self.layout, draws)

    def _derive_site(self, draws: Draws, site: str) -> Iterator[Quantity]:
        return self._stages.estimates.derive_site(self.layout, draws, site)

    def _methods(self) -> str:
        return self._stages.text.methods(self.layout)

    def _warnings(self, estimates: pd.DataFrame, draws: Draws) -> list[str]:
        return self._stages.text.warnings(self.layout, estimates, draws)

    @classmethod
    def example(cls) -> Example:
        return cls._stages.example()
