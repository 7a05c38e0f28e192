"""MkDocs hooks that turn pages written for the repository into a site that needs no network."""

import html
import posixpath
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File

from tools.manual.pages import OUTSIDE, ROOT

LINK = re.compile(r"(?<=\]\()(?!https?:|#)[^)#\s]+")
MATHS = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_files(files: Any, config: Any) -> Any:
    """Add the pages that lie outside docs/, and the models and notebooks that pages link to."""
    linked = [*ROOT.glob("models/*.py"), *ROOT.glob("notebooks/*.ipynb")]
    for path in (*(ROOT / name for name in OUTSIDE), *linked):
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Restate each link from the repository's layout in the site's, and give output blocks a title."""
    folder = Path(page.file.abs_src_path).parent.relative_to(ROOT).as_posix()

    def on_site(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(folder, link[0])).removeprefix("docs/")
        return posixpath.relpath(target, posixpath.dirname(page.file.src_uri) or ".")

    parts = re.split(r"(^```.*?^```)", markdown, flags=re.S | re.M)
    parts[::2] = [LINK.sub(on_site, prose) for prose in parts[::2]]
    return "".join(parts).replace("```output\n", '```text title="Output"\n')


def on_page_content(content: str, **_: Any) -> str:
    """Write equations as MathML, which browsers draw by themselves."""
    return MATHS.sub(
        lambda found: convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline"),
        content,
    )
