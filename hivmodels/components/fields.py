"""Fields: the named quantities of an epidemic, such as incidence by site, sex and age, in a model's graph."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from hivmodels._lazy import PyMCModel, Tensor, pm


def field(name: str, values: Tensor, dims: Sequence[str], **coords: ArrayLike) -> Tensor:
    """Names a quantity in the PyMC model in context, so that users can attach their own data to it.

    A field follows from the parameters, and can be far larger than they are. So it is not saved with a fit, and it
    costs nothing while sampling unless a likelihood uses it.

    Parameters
    ----------
    name
        The indicator that it holds, such as "incidence" (per person-year) or "prevalence" (a proportion).
    values
        One axis for each of the `dims`.
    dims
        The names of the axes.
    **coords
        The labels of those dims that the model does not have yet.

    Examples
    --------
    >>> prevalence = field("prevalence", pt.sigmoid(logit), ("site", "age"), age=np.arange(15, 51))
    """
    model = pm.modelcontext(None)
    for dim, labels in coords.items():
        model.add_coord(dim, labels)
    variable = pm.Deterministic(name, values, dims=tuple(dims))
    variable.tag.is_field = True
    return variable


def field_names(model: PyMCModel) -> list[str]:
    return [str(variable.name) for variable in model.deterministics if hasattr(variable.tag, "is_field")]


def saved_variables(model: PyMCModel) -> list[Tensor]:
    """Those whose draws a fit keeps: the parameters and what is named beside them, but not the fields."""
    fields = field_names(model)
    return [variable for variable in (*model.free_RVs, *model.deterministics) if variable.name not in fields]
