"""A new stage is one folder and one line, and a survey that was released without it goes on."""

import sys
import tarfile
from dataclasses import replace

import pytest

from support import follow_up_survey as firms
from support.surveys import WAVE, run, write
from support.write_format import FORMATS
from surveywave import Survey
from surveywave.tasks import pipeline, stages
from surveywave.tasks.engine.pipeline import BadDeclaration, Pipeline
from surveywave.tasks.engine.stage import Needs
from surveywave.tasks.pipeline import PIPELINE, open_survey

DECLARATION = """
from ...engine.stage import Needs, Stage, Waves

def needs(settings):
    return Needs(earlier={{"previous": ["{name}"], "year": Waves(["{name}"], last=12)}})

STAGE = Stage("{name}", version=1, after=("{after}",), before={before}, needs=needs)
"""
COMPUTE = """
from ...engine.stage import Result

def compute(inputs):
    previous = inputs.earlier.get("previous")
    return Result(facts={"previous": previous and previous.wave, "year": [one.wave for one in inputs.windows["year"]]})
"""


@pytest.fixture
def two_more_stages(tmp_path, monkeypatch):
    folders = list(pipeline.FOLDERS)
    for name, after, before in (("early", "responses", ("weights",)), ("late", "estimates", ())):
        declaration = DECLARATION.format(name=name, after=after, before=before)
        write(tmp_path / "stages" / name, {"__init__.py": declaration, "compute.py": COMPUTE})
        folders.insert(folders.index(after) + 1, name)
    monkeypatch.setattr(stages, "__path__", [*stages.__path__, str(tmp_path / "stages")])
    yield lambda: monkeypatch.setattr(pipeline, "PIPELINE", pipeline.assemble(folders))
    for module in [
        name for name in sys.modules if name.startswith((f"{stages.__name__}.early", f"{stages.__name__}.late"))
    ]:
        del sys.modules[module]


def test_the_first_format_goes_on_with_a_stage_before_the_weights_and_one_after_the_estimates(
    tmp_path, two_more_stages
):
    with tarfile.open(FORMATS / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    folder, survey = tmp_path / "survey", Survey(tmp_path / "survey")
    two_more_stages()
    assert "early" in open_survey(folder).pipeline.upstream("weights")

    # January's report compares its revision with a release that has neither stage.
    run(folder, until=None)
    assert set(survey.table(WAVE, "revisions").cause.dropna()) <= {"returns", "returns, method", "method"}
    assert survey.release(WAVE) == 2
    run(folder, "2026-02", until=None)
    sampled = run(folder, "2026-03", until="sample").table("sample")["id"]
    firms.send(folder, sampled, "1", wave="2026-03")
    march = run(folder, "2026-03", until="late")
    # February is not released, and yet March finds it.
    for stage in ("early", "late"):
        assert march.results[stage].facts == {"previous": "2026-02", "year": [WAVE, "2026-02"]}
    for file in (tmp_path / "release-1").iterdir():
        assert (folder / "output" / WAVE / "release-1" / file.name).read_bytes() == file.read_bytes()


def test_a_new_stage_revises_no_release(tmp_path, two_more_stages):
    folder = firms.in_fieldwork(tmp_path / "survey", None)
    run(folder, until=None)
    survey = Survey(folder)
    survey.release(WAVE)
    two_more_stages()
    assert not survey.status(WAVE)[0]["revised"]
    assert run(folder, until=None).results["report"].facts["status"] == "Release 1"
    assert not survey.status(WAVE)[0]["revised"]
    assert survey.release(WAVE) == 1


@pytest.mark.parametrize(
    ("needs", "message"),
    [
        (Needs(tables=["outcome"]), "needs the table 'outcome', which no stage before it makes"),
        (Needs(tables=["estimates"]), "needs the table 'estimates'"),
        (Needs(facts=["indicators"]), "needs the facts of 'indicators'"),
        (Needs(earlier={"previous": ["weight"]}), "needs earlier results of 'weight'"),
        (Needs(earlier={"last": ["weights"]}), "neither previous nor year_ago"),
    ],
)
def test_a_need_that_nothing_can_meet_is_refused(needs, message):
    changed = Pipeline(replace(s, needs=lambda _: needs) if s.name == "weights" else s for s in PIPELINE)
    with pytest.raises(BadDeclaration, match=message):
        changed.needs("weights", None)


def test_stages_out_of_order_and_a_table_with_two_makers_are_refused():
    with pytest.raises(BadDeclaration, match="comes after 'frame', which is no earlier stage"):
        Pipeline(list(PIPELINE)[1:])
    with pytest.raises(BadDeclaration, match="makes 'sample', which another stage makes too"):
        Pipeline(replace(s, makes=["sample"]) if s.name == "weights" else s for s in PIPELINE)
