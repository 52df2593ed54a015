"""MkDocs hooks that make pages of notebooks and of linked files outside docs/, and the search."""

import json
import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
LINK = re.compile(r"(?<=\]\()[\w./-]+(?=(?:#[\w-]+)?\))")
LANGUAGES = {".pyx": "cython", ".pxd": "cython", ".h": "c"}


def on_files(files, config):
    waiting = [f"docs/{page.src_uri}" for page in files.documentation_pages()]
    seen = set(waiting)
    while waiting:
        source = waiting.pop()
        text = relink(source, waiting, seen)
        if page := files.get_file_from_path(page_of(source)):
            page.content_string = text
        else:
            files.append(File.generated(config, page_of(source), content=text))
    return files


def on_post_template(output, template_name, config):
    if template_name == "search.html":
        return output.replace("</body>", '<script src="search/search.js"></script>\n</body>')
    return output


def on_post_build(config):
    """MkDocs's own search fetches its index, which browsers refuse to do for a local file."""
    folder = Path(config.site_dir, "search")
    sections = json.loads((folder / "search_index.json").read_text(encoding="utf-8"))["docs"]
    script = (ROOT / "docs/tools/search.js").read_text(encoding="utf-8")
    text = f"const sections = {json.dumps(sections)};\n{script}"
    (folder / "search.js").write_text(text, encoding="utf-8")


def relink(source, waiting, seen):
    """The file's text with its links led to pages. New targets join `waiting`."""

    def lead(link):
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        if not (ROOT / target).is_file():
            return link[0]  # MkDocs reports it
        if page_of(target).endswith(".md") and target not in seen:
            seen.add(target)
            waiting.append(target)
        return posixpath.relpath(page_of(target), posixpath.dirname(page_of(source)) or ".")

    return LINK.sub(lead, as_markdown(source))


def page_of(source):
    """Where a file of the repository appears in the site."""
    if source.startswith("docs/") and not source.startswith("docs/tools/"):
        return re.sub(r"\.ipynb$", ".md", source.removeprefix("docs/"))
    return f"source/{source.removesuffix('.md')}.md"


def as_markdown(source):
    path = ROOT / source
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":
        return text
    if path.suffix == ".ipynb":
        cells = [(cell["cell_type"], "".join(cell["source"])) for cell in json.loads(text)["cells"]]
        parts = [fenced(body, "python") if kind == "code" else body for kind, body in cells]
        return "\n\n".join([*parts, f'<a href="{path.name}" download>Download this notebook</a>'])
    return f"# `{source}`\n\n{fenced(text, LANGUAGES.get(path.suffix, path.suffix[1:]))}"


def fenced(code, language):
    return f"````{language}\n{code.rstrip()}\n````"
