"""Draws the README's figure, and for each model's page the leading figure of its simulated example."""

import sys
import tempfile
from pathlib import Path

import pandas as pd

import hivmodels as hm
from hivmodels.models import MODELS, model_class
from hivmodels.report import style
from hivmodels.simulate.cross_section import SteadyEpidemic
from hivmodels.simulate.samples import age_bands

FILES = Path(__file__).parent.parent / "files"
PEOPLE, AGES = 20_000, (15, 50)


def readme() -> None:
    """The counts are those expected, so that the picture is typical without any choice of sample."""
    epidemic = SteadyEpidemic()
    truth = epidemic.truth(age_bands(AGES, 1), indicators=["incidence", "prevalence", "recent_share"]).query(
        "sex != 'both'"
    )
    rows = truth.pivot(index=["sex", "age_start"], columns="indicator", values="truth").reset_index()
    survey = pd.DataFrame({"sex": rows.sex, "age": rows.age_start.astype(int), "tested": PEOPLE / len(rows)})
    survey["positive"] = survey.tested * rows.prevalence
    survey["recent"] = survey.positive * rows.recent_share
    fit = hm.Recency(survey, assay=hm.Recency.example().spec["assay"]).fit(seed=1)
    figure = fit.plot("incidence", sex=["female", "male"])
    for panel, (_, own) in zip(figure.axes, rows.groupby("sex"), strict=True):
        panel.plot(own.age_start + 0.5, 100 * own.incidence, ":", color=style.COLOURS[-1])
    figure.set_size_inches(7, 3)
    figure.savefig(FILES / "demo.png", dpi=100)


def model_page(name: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for file, text in model_class(name).example().files().items():
            (Path(folder) / file).write_text(text, encoding="utf-8")
        fit = hm.from_spec(Path(folder) / "spec.toml").fit(seed=1)
    (FILES / "models").mkdir(exist_ok=True)
    shown = {"joint": "trend", "ccmpp": "trend", "prevalence": "areas"}.get(name)
    fit.plot(shown, **({"site": "Site 03"} if name == "ccmpp" else {})).savefig(
        FILES / "models" / f"{name}.png", dpi=85
    )


for name in sys.argv[1:] or ["readme", *MODELS]:
    readme() if name == "readme" else model_page(name)
