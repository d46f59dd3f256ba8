"""Import this only under ArviZ 0."""

from typing import Any

import arviz as az

_DERIVED = ("log_likelihood", "posterior_predictive")


class InferenceData(az.InferenceData):
    """The groups that a fit supplies give way to the user's own, as they do in ArviZ 1."""

    def add_groups(self, group_dict: Any = None, *arguments: Any, **groups: Any) -> None:
        self._make_room([*(group_dict or ()), *groups])
        super().add_groups(group_dict, *arguments, **groups)

    def extend(self, other: Any, *arguments: Any, **settings: Any) -> None:
        self._make_room(other.groups())
        super().extend(other, *arguments, **settings)

    def _make_room(self, incoming: list[str]) -> None:
        for name in set(_DERIVED) & set(incoming) & set(self.groups()):
            delattr(self, name)
