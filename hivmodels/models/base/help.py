"""The part of a model's docstring that every model shares."""

import inspect
import re

from hivmodels.settings import Settings, as_parameters, before_examples


def completed(model: type, options: type[Settings]) -> str:
    """The model's docstring, with each of these parameters that it takes and does not describe, and its options.

    assay
        The test for recent infection. Its keys are listed below, with the options.
    population
        Numbers of people, in the column `population`, by site, sex, age and year. They weight the averages over ages,
        sexes and sites. By default, the weighted sample does.
    sites
        A row for each `site`, with the levels and covariates that `pooling` names.
    boundaries
        The sites' shapes, such as a GeoJSON file. They give the maps, and say which sites are neighbours.
    neighbours
        The pairs of sites that are neighbours, for spatial pooling without `boundaries`.
    priors
        Replaces default priors, by name. Each is a `Prior`, or a number that fixes the parameter. Printing the model
        lists them all.
    sampler
        The keys of `Sampler`, as in `{"draws": 2000}`. They are seldom needed.
    **options
        Any of those that follow.
    """
    own, taken = inspect.cleandoc(model.__doc__ or ""), inspect.signature(model).parameters
    shared = re.findall(r"(?m)^(\**(\w+)(?:\n    .+)+)", inspect.getdoc(completed) or "")
    added = "\n".join(text for text, name in shared if name in taken and f"\n{name}\n" not in own)
    return before_examples(own, f"\n{added}\n\nOther Parameters\n----------------\n{as_parameters(options)}")
