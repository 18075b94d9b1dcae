"""Gives MkDocs the README's pages and the API reference, and keeps the site self-contained."""

import re
from importlib import import_module
from pathlib import Path

from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
ROWS = re.findall(r"^\| (.+?) \| (\[.*\.md\)) \|$", (ROOT / "README.md").read_text("utf-8"), re.M)
PARTS = {part: dict(re.findall(r"\[(.+?)\]\((.+?)\)", links)) for part, links in ROWS}
# An address on another host, in a tag other than a hyperlink or in a style sheet.
ELSEWHERE = re.compile(
    r"""(?:<(?!a\s)\w+\s[^>]*?\b(?:src|srcset|href|data|poster)=|url\(|@import\s)"""
    r"""\s*["']?((?:https?:)?//[^"'\s)>]+)"""
)


def reference():
    yield "# API reference"
    for module in ("brp_gable", "brp_gable.plot"):
        yield f"## {module}"
        yield from (f"::: {module}.{name}" for name in import_module(module).__all__)


def on_config(config):
    if "inventories" in config.plugins["mkdocstrings"].config.handlers["python"]:
        raise PluginError("An inventory would be fetched from elsewhere.")
    config.nav = [{"Overview": "README.md"}, {"Tutorial": "docs/tutorial.md"}]
    for part, pages in PARTS.items():
        config.nav.append({part: [{title: path} for title, path in pages.items()]})
    config.nav.append({"API reference": "reference.md"})


def on_files(files, config):
    """Each file keeps its path in the repository, so one link serves here and on a git host."""
    plots = [path.relative_to(ROOT).as_posix() for path in (ROOT / "docs").rglob("*.png")]
    pages = [path for part in PARTS.values() for path in part.values()]
    for path in ["README.md", "tests/data/README.md", "docs/tutorial.md", *pages, *plots]:
        files.append(File(path, str(ROOT), config.site_dir, config.use_directory_urls))
    files.append(File.generated(config, "reference.md", content="\n\n".join(reference())))


def on_post_build(config):
    site = Path(config.site_dir)
    for path in [*site.rglob("*.html"), *site.rglob("*.css")]:
        if found := ELSEWHERE.search(path.read_text("utf-8")):
            raise PluginError(f"{path.name} loads {found[1]} from elsewhere.")
