"""The manual says what the product does."""

import inspect
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer

from support import reference, settings_page
from support.commands import call
from surveywave import Survey
from surveywave.cli import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FIGURE = re.compile(r"The (mean score|change) is ([\d.]+), with a 95% interval of ([\d.]+) to (\d+\.\d+)")


def text(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def typed(line):
    program, *arguments = shlex.split(line)
    if program == "surveywave":
        result = call(*arguments)
    else:
        assert program == "python"
        result = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_tutorial_gives_what_it_shows(tmp_path, monkeypatch, team_server):
    tutorial, schools = text("tutorial.md"), reference.data("apipop.csv")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("surveywave.tasks.files.discovery.SETTLE_SECONDS", 0)
    settings, printed, covered = "", "", []
    for step in re.finditer(f"{BLOCK.pattern}|{FIGURE.pattern}", tutorial, BLOCK.flags):
        language, body, figure, *stated = step.groups()
        if language == "sh":  # the same columns as R writes
            columns = re.findall(r'"(\w+)"', re.search(r"\[c\((.*?)\)\]", body)[1])
            schools[columns].to_csv("apipop.csv", index=False, na_rep="NA")
        elif language == "toml":
            settings += body
            Path("survey.toml").write_text(settings)
        elif language == "python":
            Path("fieldwork.py").write_text(body)
        elif language == "console":
            printed = "".join(map(typed, body.splitlines()))
        elif language == "text":
            assert [line for line in body.splitlines() if line not in printed] == [], printed
        else:
            of_change = figure == "change"
            row = Survey().table(*(("2000", "changes") if of_change else ("1999", "estimates"))).iloc[0]
            assert [f"{row[name]:.1f}" for name in ("change" if of_change else "estimate", "lower", "upper")] == stated
            truth = (schools["api00"] - schools["api99"] if of_change else schools["api99"]).mean()
            assert f"{truth:.1f}" in tutorial
            covered.append(row["lower"] < truth < row["upper"])
    assert covered == [False, True, True]
    assert (tmp_path / "output/1999/release-1/report.html").exists()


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
