"""A MkDocs hook. Each notebook becomes a page, from the outputs that are stored in it."""

import base64
import json
import re
from typing import Any

from mkdocs.structure.files import File, Files


def on_files(files: Files, config: Any) -> Files:
    for file in [file for file in files if file.src_uri.endswith(".ipynb")]:
        text, pictures = _as_markdown(json.loads(file.content_string), file.name)
        stem = file.src_uri.removesuffix(".ipynb")
        files.append(File.generated(config, f"{stem}.md", content=text))
        for number, picture in enumerate(pictures, 1):
            files.append(File.generated(config, f"{stem}-{number}.png", content=picture))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """A link to a notebook, which GitHub shows, leads to its page here."""
    return re.sub(r"(case-studies/\w+)\.ipynb\)", r"\1.md)", markdown)


def _as_markdown(book: dict[str, Any], name: str) -> tuple[str, list[bytes]]:
    parts, pictures = [], []
    for cell in book["cells"]:
        source = "".join(cell["source"])
        parts.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
        for output in cell.get("outputs", ()):
            data = {
                kind: "".join(lines) for kind, lines in output.get("data", {"text/plain": output.get("text")}).items()
            }
            if "image/png" in data:
                pictures.append(base64.b64decode(data["image/png"]))
                parts.append(f"![The figure that the code above draws]({name}-{len(pictures)}.png)")
            else:
                parts.append(data.get("text/html") or "> " + data["text/plain"].strip().replace("\n", "\n>\n> "))
    return "\n\n".join([*parts, f"[Download this notebook]({name}.ipynb)"]), pictures
