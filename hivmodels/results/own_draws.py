"""Draws that a user made with PyMC, from one of our models or from their extension of it."""

import json
from typing import Any

import xarray as xr

from hivmodels._lazy import PyMCModel
from hivmodels.components.fields import field_names, saved_variables
from hivmodels.errors import InputError
from hivmodels.inference import stacks

_STATISTICS = ("diverging", "energy", "n_steps", "step_size", "tree_depth", "reached_max_treedepth", "lp")
# An attribute of the posterior, so that it is saved with the draws and is there whenever estimates are derived.
_EXTENDED = "extended_parameters"


def groups_of(inference_data: Any, ours: PyMCModel, sampled: PyMCModel) -> dict[str, xr.Dataset]:
    """The groups `posterior` and `sample_stats`, once they are seen to belong to the model."""
    if not stacks.has_group(inference_data, "posterior"):
        raise InputError("Give what pm.sample returned: it has a group named posterior.")
    posterior = stacks.group(inference_data, "posterior").drop_attrs()
    if not stacks.has_group(inference_data, "sample_stats"):
        raise InputError("The draws have no sample_stats, so divergences cannot be ruled out. Keep that group.")
    statistics = stacks.group(inference_data, "sample_stats").drop_attrs()
    fields = field_names(ours)
    if replaced := sorted(
        (set(fields) & set(sampled.named_vars)) - {str(variable.name) for variable in sampled.deterministics}
    ):
        raise InputError(
            f"{', '.join(replaced)} was replaced, but the estimates are worked out from the parameters and would not "
            "follow it. Replace a parameter instead, or add data on the field."
        )
    named = {str(variable.name) for model in (ours, sampled) for variable in saved_variables(model)} - set(fields)
    # pm.do turns a variable that it fixes into data.
    for variable in sampled.data_vars:
        if variable.name in named and variable.name not in posterior:
            dims = ours.named_vars_to_dims.get(variable.name)
            fixed = xr.DataArray(variable.eval(mode=stacks.python_mode()), dims=dims or None)
            posterior[variable.name] = fixed.expand_dims({dim: posterior[dim] for dim in ("chain", "draw")})
    if missing := sorted(named - set(posterior)):
        raise InputError(
            f"The draws lack {', '.join(missing)}. Sample this model's build(), and keep every variable: "
            "leave var_names out of pm.sample."
        )
    for dim, labels in ours.coords.items():
        if dim in posterior.coords and labels is not None and list(posterior[dim].to_numpy()) != list(labels):
            raise InputError(f"The draws have other values of {dim} than this model. They are of another analysis.")
    _require_same_data(inference_data, ours)
    kept = [name for name in posterior if name in named or not (name in fields or str(name).endswith("__"))]
    if extended := _reached_by(extensions(inference_data, ours, sampled), ours, sampled):
        posterior.attrs[_EXTENDED] = json.dumps(sorted(extended))
    return {
        "posterior": posterior[kept],
        "sample_stats": statistics[[name for name in _STATISTICS if name in statistics]],
    }


def extended_parameters(posterior: xr.Dataset) -> set[str]:
    """Those of our parameters that the user replaced in PyMC, or on which they added data."""
    return set(json.loads(posterior.attrs.get(_EXTENDED, "[]")))


def _reached_by(added: list[str], ours: PyMCModel, sampled: PyMCModel) -> set[str]:
    from pytensor.graph.traversal import ancestors

    parameters = {str(variable.name) for variable in ours.free_RVs}
    if set(added) - set(sampled.named_vars):
        # The draws are of a graph that we were not given, so any parameter may be affected.
        return parameters
    terms = [term for term in (*sampled.observed_RVs, *sampled.potentials) if term.name in added]
    return parameters.intersection(parent.name for parent in ancestors(terms)) | set(added) & set(ours.named_vars)


def _require_same_data(inference_data: Any, ours: PyMCModel) -> None:
    seen = stacks.group(inference_data, "observed_data") if stacks.has_group(inference_data, "observed_data") else {}
    for variable in (variable for variable in ours.observed_RVs if variable.name in seen):
        events = ours.rvs_to_values[variable].eval(mode=stacks.python_mode())
        if seen[variable.name].shape != events.shape or abs(seen[variable.name] - events).max() > 1e-9:
            raise InputError(f"The draws were fitted to other {variable.name} data than this model holds.")


def extensions(inference_data: Any, ours: PyMCModel, sampled: PyMCModel) -> list[str]:
    """The names of the variables that the user added or replaced."""

    def roles(model: PyMCModel) -> set[tuple[str, str]]:
        kinds = ("free_RVs", "observed_RVs", "deterministics", "potentials", "data_vars")
        return {(variable.name, kind) for kind in kinds for variable in getattr(model, kind)}

    groups = [name for name in ("posterior", "observed_data") if stacks.has_group(inference_data, name)]
    drawn = {str(name) for group in groups for name in stacks.group(inference_data, group)}
    added = {name for name in drawn - set(ours.named_vars) if not name.endswith("__")}
    return sorted(added | {name for name, _ in roles(sampled) - roles(ours)})
