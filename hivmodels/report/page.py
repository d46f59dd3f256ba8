"""report.html: one self-contained page."""

import base64
import io

import tomli_w
from jinja2 import Environment, PackageLoader, StrictUndefined

from hivmodels.inference.result import Result
from hivmodels.report import tables
from hivmodels.report.plots import plot_estimates


def render(result: Result) -> str:
    rows = tables.in_bands(result.estimates, result.about["headline"])
    picture = io.BytesIO()
    plot_estimates(result, result.about["headline"]).savefig(picture, format="png", dpi=120)
    environment = Environment(loader=PackageLoader("hivmodels.report"), autoescape=True, undefined=StrictUndefined)
    return environment.get_template("report.html").render(
        result=result,
        about=result.about,
        caption=tables.caption(result, rows),
        table=tables.readable(rows),
        picture=base64.b64encode(picture.getvalue()).decode(),
        spec=tomli_w.dumps(result.spec),
    )
