"""Every public name documents its parameters, and has an example that runs."""

import doctest
import inspect
import re

import pandas as pd
import pytest

import surveywave
from support.surveys import write
from surveywave import Survey, estimation
from surveywave.flows import rounds

PUBLIC = {
    name: found
    for module in (surveywave, estimation)
    for name in module.__all__
    if callable(found := getattr(module, name))
}
# These classes are made by their method `of`, and their fields are not public.
MADE_BY_OF = {name: public.of for name, public in PUBLIC.items() if hasattr(public, "of")}
METHODS = {f"Survey.{name}": method for name, method in vars(Survey).items() if not name.startswith("_")}
EVERYTHING = PUBLIC | {f"{name}.of": of for name, of in MADE_BY_OF.items()} | METHODS

SHOPS = """
name = "Shops"
seed = 1
[frame]
file = "frame.csv"
id = "shop"
[sample]
design = "srs"
n = 40
[responses]
files = "responses/{wave}/*.csv"
id = "shop"
[variables]
sales = "number"
[follow_up]
budget = 10
"""


def section(public, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n---|\Z)", inspect.cleandoc(public.__doc__ or ""), re.M | re.S)
    return found[1] if found else ""


def run_example(name, names):
    example = doctest.DocTestParser().get_doctest(section(EVERYTHING[name], "Examples"), names, name, None, 0)
    failures = []
    doctest.DocTestRunner().run(example, out=failures.append, clear_globs=False)
    assert not failures, "".join(failures)
    return example.globs


@pytest.mark.parametrize("name", [name for name in EVERYTHING if name not in MADE_BY_OF])
def test_every_parameter_is_described_in_its_order(name):
    described = re.findall(r"^(\w+(?:, \w+)*)(?: : .*)?\n {4}\S", section(EVERYTHING[name], "Parameters"), re.M)
    expected = [parameter for parameter in inspect.signature(EVERYTHING[name]).parameters if parameter != "self"]
    assert [parameter for names in described for parameter in names.split(", ")] == expected


@pytest.mark.parametrize("name", EVERYTHING)
def test_every_example_uses_its_subject_and_shows_a_result(name):
    examples = doctest.DocTestParser().get_examples(section(EVERYTHING[name], "Examples"))
    assert any(name.split(".")[-1] in example.source for example in examples)
    assert any(example.want for example in examples)


@pytest.mark.parametrize("name", [name for name in EVERYTHING if name not in METHODS])
def test_the_example_gives_what_it_shows(name):
    run_example(name, {})


def test_the_examples_of_a_survey_run_in_their_order(tmp_path, monkeypatch):
    monkeypatch.setattr(rounds, "has_work", lambda *_: False)  # so the stages run in this process, without Prefect
    shops = pd.DataFrame({"shop": [f"s{number}" for number in range(200)], "sales": range(100, 300)})
    write(tmp_path / "shops", {"survey.toml": SHOPS, "frame.csv": shops[["shop"]]})
    monkeypatch.chdir(tmp_path)
    names = run_example("Survey", {})
    for name in METHODS:
        names = run_example(name, names)
        if name == "Survey.status":  # fieldwork begins, and every second shop answers
            sampled = shops[shops["shop"].isin(names["survey"].table("2026-01", "sample")["id"])]
            write(tmp_path / "shops", {"responses/2026-01/returns.csv": sampled[::2]})
