"""A MkDocs hook. Equations are written as GitHub takes them, and become MathML, which a browser sets offline."""

import re
from typing import Any

from latex2mathml.converter import convert

# Code comes before a dollar sign, so that one within code is left alone.
_PARTS = re.compile(r"```math\n(?P<block>.*?)```|```.*?```|`[^`\n]*`|\$(?P<inline>[^$\n]+)\$", re.DOTALL)


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _PARTS.sub(_typeset, markdown)


def _typeset(found: re.Match[str]) -> str:
    if found["block"]:
        # Each equation is set apart, so that a narrow screen can put it on a line of its own.
        parts = (convert(rf"\displaystyle {part}") for part in found["block"].split(r"\qquad"))
        return f'<div class="equations">{"".join(parts)}</div>'
    # Bare at the start of a line, Markdown would take it for a block, and break the paragraph there.
    return f"<span>{convert(found['inline'])}</span>" if found["inline"] else found[0]
