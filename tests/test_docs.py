"""The manual's code runs, its links lead somewhere, and it leaves no public name or flag out."""

import os
import re
import subprocess
import sys
from pathlib import Path

import click
import pytest

import pcg_dask as pcg
from pcg_dask.cli.main import COMMANDS, main
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def as_script(page):
    return "\n".join(
        code if language == "python" else f"__import__('subprocess').run(['sh', '-ec', {code!r}], check=True)"
        for language, code in BLOCK.findall(page.read_text())
    )


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if as_script(page)], ids=name_of)
def test_code_runs(page, tmp_path):
    (tmp_path / "page.py").write_text(as_script(page))
    search_path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": search_path, "MPLBACKEND": "agg"}
    done = subprocess.run(
        [sys.executable, "page.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr, done.stderr


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), anchor


def test_benchmark_commands_exist():
    modules = re.findall(r"python -m (benchmarks[\w.]*\w)", "\n".join(page.read_text() for page in PAGES))
    assert modules
    assert [name for name in modules if not (ROOT / f"{name.replace('.', '/')}.py").exists()] == []


def test_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [name for name in map(name_of, PAGES[1:]) if f"]({name}" not in readme] == []


def test_reference_has_every_public_name():
    reference = (ROOT / "docs/reference.md").read_text()
    assert [name for name in pcg.__all__ if f"`{name}" not in reference] == []
    assert all(getattr(pcg, name).__doc__ for name in pcg.__all__)


@pytest.mark.parametrize("name", COMMANDS)
def test_reference_has_every_flag(name):
    reference = (ROOT / "docs/reference.md").read_text()
    options = [each for each in main.get_command(None, name).params if isinstance(each, click.Option)]
    assert [each.opts for each in options if f"`{each.opts[0]}" not in reference] == []
