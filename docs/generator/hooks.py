# SPDX-License-Identifier: GPL-3.0-or-later
"""MkDocs hooks that add the README, the generated reference and linked examples to the site.

The pages link to each other as they lie in the repository. The site has no folder above docs/,
so a file up there is copied in, and the link to it is shortened.
"""

import re
from pathlib import Path

import reference
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
_ABOVE_DOCS = re.compile(r"\]\(((?:\.\./)*)\.\./(examples/[^)]+|LICENSE|CITATION\.cff)\)")


def _home_page() -> str:
    text = (ROOT / "README.md").read_text()
    # MkDocs checks only images in Markdown's syntax, which has no width for GitHub to use.
    text = re.sub(r'<img src="([^"]+)" width="\d+" alt="([^"]+)">', r"![\2](\1)", text)
    return re.sub(r"\]\((?!http|#)", "](../", text).replace("](../docs/", "](")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    generated = {
        "index.md": _home_page(),
        "reference/commands.md": reference.commands_page(),
        "reference/python.md": reference.python_page(),
        "reference/grc.md": reference.grc_page(ROOT / "grc"),
    }
    for name, text in generated.items():
        files.append(File.generated(config, name, content=text))
    pages = "".join(page.content_string for page in files.documentation_pages())
    for name in {name for _, name in _ABOVE_DOCS.findall(pages)}:
        if (ROOT / name).is_file():  # Otherwise MkDocs reports the link.
            files.append(File.generated(config, name, abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    return _ABOVE_DOCS.sub(r"](\1\2)", markdown)
