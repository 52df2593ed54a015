"""The code in the README, the manual and the examples runs, and their links and tables hold."""

import re
import runpy
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import cdframe as cd

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
EXAMPLES = sorted(ROOT.glob("examples/*.py"))
BLOCK = re.compile(r"^( *)```python\b.*?\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def name(path):
    return path.relative_to(ROOT).as_posix()


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_code_blocks_run(page):
    text, namespace = read(page), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        code = re.sub(f"(?m)^{block[1]}", "", block[2])
        padding = "\n" * text.count("\n", 0, block.start(2))  # tracebacks show the page's lines
        exec(compile(padding + code, str(page), "exec"), namespace)
    for picture in re.findall(r"\]\(pictures/(.+?)\)", text):
        assert Path(picture).exists(), f"the page's code does not draw {picture}"


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", read(page)):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("example", EXAMPLES, ids=name)
def test_example_runs(example):
    runpy.run_path(str(example), run_name="__main__")


def test_quickstart_reports_its_answer(capsys):
    runpy.run_path(str(ROOT / "examples/quickstart.py"), run_name="__main__")
    output = capsys.readouterr().out
    for part in ("optimal", "gap", "time", "worst radius"):
        assert part in output


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return folder


def test_the_site_has_every_name_and_the_linked_files(site):
    documented = set(re.findall(r'id="cdframe\.([\w.]+)"', read(site / "reference.html")))
    assert {*cd.__all__, "Result.plot"} - {"atoms"} <= documented
    assert not [name for name in documented if re.search(r"\b_", name)]
    assert "berhu" in read(site / "source/plugin_template/index.html")


def test_the_site_loads_nothing_from_another_host(site):
    tag = r"""<(?!a\b)\w+\b[^>]*?\b(?:src|srcset|href|data)=["']?([^"'\s>]+)"""
    style = r"""(?:\burl\(|@import\s+(?!url))["']?([^"')\s]+)"""
    loads = {
        address
        for pattern, files in [(tag, "*.html"), (style, "*.html"), (style, "*.css")]
        for file in site.rglob(files)
        for address in re.findall(pattern, read(file))
    }
    assert {"manual.css", "pictures/denoising.png", "search/search.js"} <= loads
    assert not [address for address in loads if re.match(r"(\w+:)?//", address)]


def test_the_sites_code_is_highlighted(site):
    for page, keyword in [("index", "import"), ("abi", "static"), ("own-atoms", "return")]:
        token = re.search(f'<span class="(\\w+)">{keyword}</span>', read(site / f"{page}.html"))
        assert token and re.search(rf"\.{token[1]}\b.*color", read(site / "manual.css")), page


def test_the_sites_search_carries_its_index(site):
    assert "solving.html#statuses" in read(site / "search/search.js")


@pytest.mark.parametrize("heading", ["Three ways in", "Speed"])
def test_the_first_page_agrees_with_the_readme(heading):
    section = re.compile(f"^## {heading}\n.*?^## ", re.MULTILINE | re.DOTALL)
    in_readme = section.search(read("README.md"))[0].replace("](docs/", "](")
    assert section.search(read("docs/index.md"))[0] == in_readme


def test_the_readme_links_every_page():
    linked = set(re.findall(r"\]\((docs/[\w.-]+)", read("README.md")))
    assert {name(page) for page in PAGES} - linked == {"README.md", "docs/index.md"}


def test_every_built_in_atom_is_listed():
    listed = set(re.findall(r"^\| `(\w+)", read("docs/atoms.md"), re.MULTILINE))
    assert {atom for atom, plugin in cd.list_atoms().items() if plugin == "atoms_builtin"} <= listed


def test_every_option_field_and_status_is_described():
    described = set(re.findall(r'`"?(\w+)"?`', read("docs/solving.md")))
    names = [*cd.solve.__kwdefaults__, *(field.name for field in fields(cd.Result)), *cd.Status]
    assert set(names) <= described
