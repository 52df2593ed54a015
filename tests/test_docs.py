"""The code in the README, the manual and the examples runs, and their links and tables hold."""

import re
import runpy
from dataclasses import fields
from pathlib import Path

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


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_code_blocks_run(page):
    text, namespace = read(page), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        code = re.sub(f"(?m)^{block[1]}", "", block[2])
        padding = "\n" * text.count("\n", 0, block.start(2))  # tracebacks show the page's lines
        exec(compile(padding + code, str(page), "exec"), namespace)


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


def test_every_built_in_atom_is_listed():
    listed = set(re.findall(r"^\| `(\w+)", read("docs/atoms.md"), re.MULTILINE))
    assert {atom for atom, plugin in cd.list_atoms().items() if plugin == "atoms_builtin"} <= listed


def test_every_option_field_and_status_is_described():
    described = set(re.findall(r'`"?(\w+)"?`', read("docs/solving.md")))
    names = [*cd.solve.__kwdefaults__, *(field.name for field in fields(cd.Result)), *cd.Status]
    assert set(names) <= described
