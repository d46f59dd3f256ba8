"""What `Calibration` says in words: its methods paragraph and its warnings."""

import pandas as pd

from hivmodels.inference.estimates import Draws
from hivmodels.models.calibration.curves import DESCRIPTIONS
from hivmodels.models.calibration.layout import CalibrationLayout

_FEW_SUBJECTS = 20


def methods(layout: CalibrationLayout) -> str:
    options, hierarchy, shares = layout.options, layout.hierarchy, layout.subtype_shares
    delay, context = options.screening_delay_days, options.context
    adjusted = f", {'less' if delay > 0 else 'plus'} {abs(delay):g} days for the screening test" if delay else ""
    sentences = [
        f"The probability of testing recent is {DESCRIPTIONS[options.curve]} since infection, fitted to untreated "
        f"visits up to day {options.fitted_days:g}. The MDRI is its integral up to day {options.cutoff_days:g}"
        f"{adjusted}. Counts are divided by the design effect of repeated visits, from a sandwich variance over "
        "subjects. The plain FRR is the share of subjects who test recent beyond the cutoff."
    ]
    if context:
        sentences.append(
            f"The FRR is adapted to a prevalence of {100 * context.prevalence:.3g}%, an incidence of "
            f"{100 * context.incidence:.3g} per 100 person-years and treatment coverage of "
            f"{100 * context.treated_share:.3g}%, all taken as known. For the untreated, a second curve, fitted to all "
            f"visits, is averaged over times since infection that follow a Weibull survival function with shape "
            f"{context.weibull_shape:g} and a mean of {context.years_untreated:.3g} years."
        )
    if len(shares) > 1:
        mixture = ", ".join(f"{site} {share:.0%}" for site, share in shares.items() if share)
        source = "given" if options.subtype_shares else "of the panel's subjects"
        sentences += [
            hierarchy.describe().replace(" sites ", " subtypes ", 1),
            f"The total mixes them in the shares {source}: {mixture}.",
        ]
    return " ".join(sentences)


def warnings(layout: CalibrationLayout, estimates: pd.DataFrame, draws: Draws) -> list[str]:
    options, hierarchy, inputs, priors = layout.options, layout.hierarchy, layout.inputs, layout.priors
    found = []
    subjects = inputs["summary"].set_index("site").subjects.reindex(hierarchy.sites, fill_value=0)
    if hierarchy.kind == "complete":
        if subjects.sum() < _FEW_SUBJECTS:
            found.append(f"The MDRI rests on {subjects.sum()} subjects: too few to measure how subjects differ.")
    elif few := list(subjects.index[subjects < _FEW_SUBJECTS]):
        source = "the other subtypes" if hierarchy.kind == "partial" else "the priors"
        found.append(f"Subtypes with under {_FEW_SUBJECTS} subjects lean on {source}: {', '.join(few)}.")
    if "long_untreated" not in inputs:
        found.append("The panel has no untreated visit beyond the cutoff, so it gives no FRR.")
    if options.context and options.curve == "logit_cubic":
        found.append(
            "The adapted FRR assumes a cubic, which falls fast to zero beyond the cutoff, so its interval is often "
            'too narrow. For the FRR, prefer curve = "spline", which may give several times as much.'
        )
    elif options.context:
        found.append(
            "The adapted FRR assumes that the chance of testing recent keeps falling beyond the cutoff. If some people "
            "test recent for good and the panel has missed them, it is too low: compare it with frr_untreated."
        )
    if options.context and options.context.treated_share and priors["frr_treated"].is_fixed:
        found.append(f"The FRR of treated people is {priors['frr_treated']}, so the FRR's interval may be too narrow.")
    if (estimates.lower[estimates.indicator == "mdri"] <= 0).any():
        found.append("The MDRI's interval reaches zero once screening_delay_days is taken off.")
    if lacking := ", ".join(layout.without_frr):
        found.append(f"No untreated visit is beyond the cutoff for {lacking}: no FRR is given, or enters the total.")
    return found
