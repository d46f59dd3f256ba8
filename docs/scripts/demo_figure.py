"""Draws the README's figure: the fit of `hivmodels demo` beside the truth of its simulation."""

from pathlib import Path

import hivmodels as hm
from hivmodels.report import style

METHODS = {"biomarker": "From recency results", "synthetic_cohort": "From prevalence by age", "combined": "Combined"}

example = hm.Recency.example()
fit = hm.Recency(**example.tables, assay=example.spec["assay"], **example.spec["options"]).fit(seed=1)
truth = example.truth.astype({"age_start": float, "age_end": float})
rows = fit.estimates.merge(truth).query("indicator == 'incidence' and age_end - age_start == 5")

figure, panels = style.panels(2, height=2.3, sharey=True)
figure.set_figwidth(8)
for panel, (sex, title) in zip(panels, {"female": "Women", "male": "Men"}.items(), strict=True):
    for place, (method, label) in enumerate(METHODS.items()):
        own = rows[(rows.sex == sex) & (rows.method == method)]
        mean, lower, upper = (100 * own[column] for column in ("mean", "lower", "upper"))
        look = {"fmt": style.MARKERS[place], "color": style.COLOURS[place], "markersize": 5, "label": label}
        panel.errorbar(own.age_start + 1.5 + place, mean, [mean - lower, upper - mean], **look)
    panel.hlines(100 * own.truth, own.age_start + 0.5, own.age_end - 0.5, "black", linewidth=1, label="Truth")
    panel.set_xticks(own.age_start + 2.5, [f"{age:.0f}-{age + 4:.0f}" for age in own.age_start])
    panel.grid(axis="x", visible=False)
    panel.set_title(title, fontsize="medium")
style.finish(figure, "HIV incidence in a simulated survey: means and 95% intervals", "Age (years)")
panels[0].set_ylabel("Per 100 person-years")
figure.savefig(Path(__file__).parent.parent / "files" / "demo.png", dpi=110)
