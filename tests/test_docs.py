"""The manual keeps up with the product."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

import videogrammetry
from videogrammetry.cli._app import app
from videogrammetry.pipeline import _schema

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.S)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_commands_run(checkout):
    for line in "".join(blocks("targets.md", "sh")).splitlines():
        assert CliRunner().invoke(app, shlex.split(line)[1:]).exit_code == 0, line
    assert {"board.pdf", "targets.svg", "camera_coverage.png", "marks.png"} < {path.name for path in checkout.iterdir()}


def test_the_snippet_runs_and_every_public_name_is_described(checkout, capsys):
    exec(*blocks("python.md", "python"))
    assert len(capsys.readouterr().out.splitlines()) == 11
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert all(f"`{name}" in page and getattr(videogrammetry, name).__doc__ for name in videogrammetry.__all__)


def test_every_key_is_described():
    page = (ROOT / "docs/project-file.md").read_text(encoding="utf-8")
    tables = [table for table in vars(_schema).values() if isinstance(table, type) and issubclass(table, _schema.Table)]
    assert [key for table in tables for key in table.model_fields if not re.search(rf"\b{key}\b", page)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
