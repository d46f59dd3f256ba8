"""The PyMC model of `Joint`: the priors, the fields that follow from them, and what each source sees of the fields."""

import numpy as np

from hivmodels._lazy import Tensor, pm, pt
from hivmodels.components.fields import field
from hivmodels.components.priors import mark_stated
from hivmodels.latent.epidemic import Epidemic
from hivmodels.models.joint.layout import JointLayout


def build(layout: JointLayout) -> None:
    grid = layout.grid
    shape = len(grid.sites), len(grid.sexes), len(grid.years), len(grid.ages)
    by_group = vars(layout.dynamics.fields(_parameters(layout)))
    fields = {
        name: field(
            name,
            pt.broadcast_to(values, (shape[0] * shape[1], *shape[2:])).reshape(shape),
            ("site", "sex", "year", "age"),
            age=grid.ages,
            year=grid.years,
        )
        for name, values in by_group.items()
        if values is not None
    }
    for source in layout.sources:
        source.observe(Epidemic(fields, source.rows, grid, layout.frame, layout.priors))


def _parameters(layout: JointLayout) -> dict[str, Tensor]:
    """The standard errors here guide the sampler's coordinates, and leave the posterior unchanged."""
    cases = sum(source.rows[source.counts[0]].sum() for source in layout.sources if source.counts_cases)
    sites, terms = len(layout.grid.sites), layout.dynamics.terms
    error = 3 / np.sqrt(1 + cases / sites / len(layout.sexes))
    errors = {
        "incidence_level": error * (0.6 if any(source.is_routine for source in layout.sources) else 1),
        "starting_prevalence": error,
        "incidence_trend": error / 3,
        "entry_prevalence": 6 * error,
    }
    if layout.dynamics.assumed.antenatal_errors and (anc := layout.rows.get("anc")) is not None:
        errors["incidence_trend"] = min(error / 3, 0.3 / (1 + np.ptp(anc.year)))
        # However many were tested, a row's own error leaves it worth about a hundred cases.
        cases += (1 / (1 / (anc.events + 1) + 0.01)).sum() * (anc.age_start.nunique() > 1)
    found = {name: layout.priors.variable(name) for name in layout.shared_parameters}
    stretch = terms.stretch(found, cases / (sites if layout.hierarchy.kind == "none" else 1), len(layout.sexes))
    for p in layout.site_parameters:
        guide = {"stretch": stretch} if p.name == "terms" else {"standard_error": errors.get(p.name, 1e3)}
        found[p.name] = layout.hierarchy.variable(p, layout.priors, **guide)
    found["terms_average"] = pm.modelcontext(None).named_vars.get("terms_average", found["terms"])
    if not layout.priors["terms"].is_fixed:
        mark_stated(found["terms_average"], layout.priors["terms"], terms.without_roughness())
    return found
