"""Brings into the site the files that the pages link to from outside docs/."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
OUTSIDE = {
    "README.md": "index.md",
    "CHANGELOG.md": "changelog.md",
    **{f"examples/{file.name}": f"examples/{file.name}" for file in ROOT.glob("examples/*.*")},
}


def on_files(files, config):
    for source, target in OUTSIDE.items():
        if (ROOT / source).exists():
            text = (ROOT / source).read_text(encoding="utf-8")
            for name, page in {"docs/": "", **OUTSIDE}.items():
                text = text.replace(f"]({name}", f"]({page}")
            files.append(File.generated(config, target, content=text))
    return files


def on_page_markdown(markdown, **_):
    for source, target in OUTSIDE.items():
        markdown = re.sub(rf"\]\(((?:\.\./)*)\.\./{re.escape(source)}", rf"](\1{target}", markdown)
    return markdown
