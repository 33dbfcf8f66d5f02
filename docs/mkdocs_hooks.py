"""MkDocs hooks: the README is the site's first page, and linked files outside docs/ come along."""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#]+")
REFERENCE = """# Functions and classes

This page is made from the docstrings. [The API](api.md) sorts the same names by task.

::: spinbound

::: spinbound.plot
    options: {show_root_heading: true, heading_level: 2}

::: spinbound.reference
    options: {show_root_heading: true, heading_level: 2}
"""


def on_files(files, config):
    pages = {"index.md": ROOT / "README.md"}
    pages |= {page.src_uri: Path(page.abs_src_path) for page in files.documentation_pages()}

    def add(uri, content):
        if old := files.get_file_from_path(uri):
            files.remove(old)
        files.append(File.generated(config, uri, content=content))

    for uri, source in pages.items():

        def moved(link, uri=uri, source=source):
            target = (source.parent / link[0]).resolve()
            if target.is_relative_to(ROOT / "docs"):
                place = target.relative_to(ROOT / "docs").as_posix()
            else:  # as text, which a browser shows
                add(
                    place := f"source/{target.relative_to(ROOT).as_posix()}.txt",
                    target.read_bytes(),
                )
            return posixpath.relpath(place, posixpath.dirname(uri) or ".")

        add(uri, LINK.sub(moved, source.read_text("utf-8")))
    add("reference.md", REFERENCE)
    return files
