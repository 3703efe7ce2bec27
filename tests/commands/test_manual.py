"""The manual says what the product does."""

import inspect
import re
import tomllib
from pathlib import Path

import pytest
import typer

from support import guide, settings_page
from surveywave import Survey
from surveywave.cli import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_guide_gives_what_it_shows(tmp_path, team_server):
    assert set(guide.PAGES) == set(guide.FOLDER.glob("*.md"))
    for page, today in guide.followed(tmp_path):
        assert text(page) == today, "run `PYTHONPATH=tests python tests/support/guide.py`, and read the difference"


def test_the_table_of_commands_has_every_command_and_option():
    listed = {}
    for command, option in re.findall(
        r"^\| (?:`([a-z-]+)[A-Z \[\]]*` )?\| (?:`(--[a-z-]+))?", text("commands.md"), re.M
    ):
        options = listed.setdefault(command, {"--survey"}) if command else listed[[*listed][-1]]
        options.update([option] if option else [])
    assert listed == {
        name: {option for parameter in command.params for option in parameter.opts if option.startswith("--")}
        for name, command in typer.main.get_command(app).commands.items()
    }


def test_the_table_of_methods_has_every_method_and_parameter():
    listed = re.findall(r"^\| `(\w+)\((.*?)\)`", text("commands.md"), re.MULTILINE)
    assert {name: re.findall(r"(?<![=\w])\w+", parameters) for name, parameters in listed} == {
        name: [*inspect.signature(method).parameters][1:] for name, method in vars(Survey).items() if name[0] != "_"
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_toml_is_valid_and_links_resolve(page):
    for language, body in BLOCK.findall(text(page)):
        if language == "toml":
            tomllib.loads(body)
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", re.sub("`[^`]*`", "", BLOCK.sub("", text(page)))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_page_of_settings_is_that_of_the_model():
    assert text("settings.md") == settings_page.page(), "run tests/support/settings_page.py"
