"""Grebe et al. (2018), Appendix 1, on the CEPHIA panel: the paper's rule, its assumptions, and Table 4."""

import tomllib
import warnings
from typing import Any

import pandas as pd
from _common import ROOT, RUNNER, shared, show

import hivmodels as hm
from hivmodels.models.calibration import rank_rules
from hivmodels.results.fit import fit_all

SPEC = ROOT / "specs/cephia_calibration.toml"
AVIDITIES = (20, 30, 40, 50, 60)
# Table 4 by LAg threshold, then by avidity threshold: MDRI in days, FRR in % and the RSE of incidence in %.
TABLE_4 = {
    1.5: ((156, 172, 176, 179, 179), (0.06, 0.06, 0.12, 0.12, 0.13), (18.9, 18.7, 19.2, 19.2, 19.4)),
    1.75: ((161, 178, 186, 190, 193), (0.09, 0.09, 0.16, 0.16, 0.17), (18.2, 18.0, 18.7, 18.7, 19.1)),
    2.0: ((172, 191, 200, 205, 208), (0.09, 0.09, 0.16, 0.16, 0.18), (18.0, 17.8, 18.4, 18.5, 18.7)),
    2.25: ((186, 210, 222, 232, 237), (0.11, 0.12, 0.21, 0.22, 0.42), (17.2, 17.1, 18.2, 18.1, 20.5)),
    2.5: ((194, 217, 233, 249, 260), (0.14, 0.17, 0.30, 0.30, 0.51), (16.8, 16.6, 17.9, 17.6, 19.3)),
}


def with_interval(fit: hm.Fit, indicator: str, factor: float, decimals: int, **keys: Any) -> str:
    rows = fit.estimates[fit.estimates.indicator == indicator]
    for key, value in keys.items():
        rows = rows[rows[key] == value]
    return "{:.{n}f} ({:.{n}f}-{:.{n}f})".format(*factor * rows.iloc[0][["mean", "lower", "upper"]], n=decimals)


def assumptions() -> hm.Fit:
    model = hm.from_spec(SPEC, shared("data/cephia"))
    context = model.options.context
    variants = {
        "The spec": model,
        "Weibull shape 1": model.with_changes(context=context.replace(weibull_shape=1)),
        "Weibull shape 5": model.with_changes(context=context.replace(weibull_shape=5)),
        "`spline`": model.with_changes(curve="spline"),
        "`cloglog_linear`": model.with_changes(curve="cloglog_linear"),
        "Treated FRR from the panel": model.with_changes({"frr_treated": hm.Prior("Beta", alpha=0.5, beta=0.5)}),
    }
    fits = fit_all(variants, **RUNNER, seed=1)
    rows = [
        {
            "Analysis": name,
            "MDRI, days": with_interval(fit, "mdri", 1, 1),
            "Adapted FRR, %": with_interval(fit, "frr", 100, 2),
            "Plain FRR, %": with_interval(fit, "frr_untreated", 100, 1),
            "Median MDRI": round(fit.estimates["median"].iloc[0], 1),
            "Correlation": round(fit.assay().correlation, 2),
            "Passed": fit.diagnostics.passed,
        }
        for name, fit in fits.items()
    ]
    show("The paper's rule. Published: 217 (192-244) days and 0.17 (0.05-0.35) %", pd.DataFrame(rows))
    return fits["The spec"]


def as_the_assay(calibration: hm.Fit) -> None:
    model = hm.from_spec(ROOT / "specs/eshowe_2013.toml", shared("data/eshowe_2013"))
    rows = []
    for name, assay in (("Published", model.options.assay), ("This calibration", calibration)):
        fit = model.with_changes(assay=assay).fit(seed=1, progress=False)
        mdri, frr = (pd.Series(fit.draws(indicator).draws[:, 0]) for indicator in ("mdri", "frr"))
        band = {"method": "biomarker", "sex": "both", "age_start": 15, "age_end": 30}
        rows.append((name, with_interval(fit, "incidence", 100, 2, **band), round(mdri.corr(frr), 2)))
    show("Eshowe, 15-29", pd.DataFrame(rows, columns=["Assay", "Biomarker incidence", "MDRI-FRR correlation"]))


def table_4() -> None:
    spec = tomllib.loads(SPEC.read_text())
    panel = [part | {"path": shared("data/cephia") / part["path"]} for part in spec["data"]["panel"]]
    survey = hm.Table(
        shared("data/eshowe_2013/survey.csv"),
        columns={"hiv": "hiv_status", "stratum": "ward", "lag": "LAgODn", "avidity": "BioRadAI"},
        rule="naat_yield or (lag <= 2.5 and avidity <= 30 and viral_load > 75)",
    )
    thresholds = {"lag": list(TABLE_4), "avidity": AVIDITIES}
    ranked = rank_rules(
        panel, survey, thresholds=thresholds, seed=1, priors=spec["priors"], **spec["options"], **RUNNER
    )
    rows = []
    for ours in ranked.itertuples():
        mdri, frr, rse = (column[AVIDITIES.index(ours.avidity)] for column in TABLE_4[ours.lag])
        rows.append(
            {
                "LAg ≤": f"{ours.lag:g}",
                "Avidity ≤": ours.avidity,
                "MDRI, days": f"{ours.mdri:.0f} [{mdri}]",
                "FRR, %": f"{100 * ours.frr:.2f} [{frr:.2f}]",
                "RSE of incidence, %": f"{100 * ours.incidence_rse:.1f} [{rse}]",
            }
        )
    show(f"Table 4, published values in brackets; {ranked.passed.sum()} of {len(ranked)} fits pass", pd.DataFrame(rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore", hm.FitWarning)
    as_the_assay(assumptions())
    table_4()
