"""For every kind of input, a change makes the stage that declares it stale, and one that does not is left alone."""

import json
import shutil
from dataclasses import fields, replace

import pytest

from support import shops
from support.surveys import WAVE, attempt, run, stored, write
from surveywave import BusyError, Survey
from surveywave.tasks.engine.fingerprint import fingerprint
from surveywave.tasks.engine.inputs import stage_inputs
from surveywave.tasks.engine.pipeline import Pipeline
from surveywave.tasks.engine.snapshot import UndeclaredInput
from surveywave.tasks.engine.stage import Needs, Stage, Waves
from surveywave.tasks.engine.state import SurveyState
from surveywave.tasks.engine.status import wave_status
from surveywave.tasks.files.discovery import Files
from surveywave.tasks.pipeline import PIPELINE, open_survey
from surveywave.tasks.stages.responses import compute as responses
from surveywave.tasks.warehouse.records import Pointer, StoredResult, digest

NEXT = "2026-02"
NOTHING = Needs(seed=False)


@pytest.fixture(scope="module")
def two_waves(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two_waves")
    for wave in (WAVE, NEXT):
        shops.start(folder, wave)
        run(folder, wave, until=None)
    Survey(folder).release(NEXT)
    return write(folder, {"extra.csv": "a\n1\n"})


@pytest.fixture
def folder(two_waves, tmp_path):
    return shutil.copytree(two_waves, tmp_path / "survey")


def probed(folder, needs, inputs=None, version=1):
    """The survey with one more stage, whose stored result was computed from `inputs`, or from today's."""
    *stages, report = PIPELINE
    probe = Stage("probe", version, after=("estimates",), needs=lambda settings: needs)
    state = SurveyState(folder, Pipeline([*stages, probe, report]))
    pointers = state.catalog.pointers[NEXT]
    inputs = inputs or fingerprint(state, NEXT, probe)
    pointers["probe"] = Pointer(pointers["frame"].result, inputs, {}, {}, pointers["frame"].at)
    return state


def altered(state, key, change):
    manifest = json.loads(state.catalog.results[key].manifest)
    change(manifest)
    state.catalog.results[key] = StoredResult(digest(manifest), json.dumps(manifest))


def result_of(stage, change):
    return lambda state: altered(state, state.catalog.pointers[NEXT][stage].result, change)


def other_facts(manifest):
    manifest["facts"]["other"] = 1


def edited(old, new):
    def change(state):
        write(state.folder, {"survey.toml": shops.SETTINGS.replace(old, new)})
        state.settings = open_survey(state.folder).settings

    return change


def in_january(state):
    altered(state, state.basis(WAVE).results["weights"], other_facts)


CHANGES = [
    ("settings", ["weighting.method"], edited('"ratio"', '"linear"')),
    ("seed", True, edited("seed = 1", "seed = 2")),
    ("tables", ["weights"], result_of("weights", lambda result: result["tables"]["weights"].update(key="0" * 32))),
    ("frame", ["phone"], result_of("frame", lambda result: result["tables"]["frame"]["columns"].update(phone="0"))),
    ("facts", ["weights"], result_of("weights", other_facts)),
    ("files", {"extra": Files("extra.csv")}, lambda state: write(state.folder, {"extra.csv": "a\n2\n"})),
    ("earlier", {"previous": ["weights"]}, in_january),
    ("earlier", {"window": Waves(["weights"], last=3)}, in_january),
    ("releases", ["weights"], result_of("weights", other_facts)),
]


def is_stale(state):
    stage = state.pipeline["probe"]
    return fingerprint(state, NEXT, stage) != state.catalog.pointers[NEXT]["probe"].inputs


def test_every_kind_of_need_is_tried():
    assert {kind for kind, _, _ in CHANGES} | {"derived"} == {field.name for field in fields(Needs)}


@pytest.mark.parametrize(("kind", "need", "change"), CHANGES, ids=[kind for kind, _, _ in CHANGES])
def test_a_change_makes_stale_only_a_stage_that_declares_it(folder, kind, need, change):
    reading, other = probed(folder, replace(NOTHING, **{kind: need})), probed(folder, NOTHING)
    assert wave_status(reading, NEXT)["probe"].state == "done"
    for state in (reading, other):
        change(state)
    assert (is_stale(reading), is_stale(other)) == (True, False)


def test_another_derived_value_or_version_makes_a_stage_stale(folder):
    needs = replace(NOTHING, derived={"cut_off": 1})
    inputs = probed(folder, needs).catalog.pointers[NEXT]["probe"].inputs
    status = wave_status(probed(folder, replace(needs, derived={"cut_off": 2}), inputs), NEXT)["probe"]
    assert (status.state, status.reasons) == ("stale", ["the settings for its cut off changed"])
    assert wave_status(probed(folder, needs, inputs, version=2), NEXT)["probe"].state == "stale"


def test_a_release_is_an_input_unless_it_was_made_from_the_same_inputs(folder):
    state = probed(folder, replace(NOTHING, releases=["estimates"], files={"extra": Files("extra.csv")}))
    assert [one.release for one in stage_inputs(state, NEXT, "probe").releases] == [1]
    state.catalog.editions[NEXT][2] = state.edition(NEXT, 2, state.pipeline.names)
    assert not is_stale(state)
    write(folder, {"extra.csv": "a\n2\n"})
    assert [one.release for one in stage_inputs(state, NEXT, "probe").releases] == [1, 2]


def test_the_seed_is_withheld_from_a_stage_that_does_without_it(folder):
    assert stage_inputs(probed(folder, Needs()), NEXT, "probe").seed == 1
    with pytest.raises(UndeclaredInput, match="the seed"):
        stage_inputs(probed(folder, NOTHING), NEXT, "probe").seed  # noqa: B018


def test_a_file_that_changes_while_it_is_read_is_refused(folder, monkeypatch):
    batch, compute = f"responses/{WAVE}/batch1.csv", responses.compute
    before, lines = stored(folder).results["responses"].key, (folder / batch).read_text().splitlines(keepends=True)

    def overwritten(inputs):
        write(folder, {batch: "".join(lines[:-2])})
        return compute(inputs)

    write(folder, {batch: "".join(lines[:-1])})
    monkeypatch.setattr(responses, "compute", overwritten)
    (error,) = attempt(folder, until="responses").errors
    assert (type(error), error.what) == (BusyError, "a file changed while it was read")
    assert stored(folder).results["responses"].key == before
