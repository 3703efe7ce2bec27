import re
import shutil

import pytest

from support.follow_up_survey import configure, firms, in_fieldwork, send
from support.surveys import WAVE, run, stored, write
from surveywave.cli import main
from surveywave.data_contracts.suites.follow_up import FollowUpFacts


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return in_fieldwork(tmp_path_factory.mktemp("survey"), 'budget = 80\ntarget_cv = 0.02\nby = ["trade"]')


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "survey")


def command(capsys, folder, *options):
    with pytest.raises(SystemExit) as stopped:
        main(["follow-up", WAVE, "--survey", str(folder), *options])
    return stopped.value.code, "".join(capsys.readouterr())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_dry_run_plans_from_returns_not_yet_loaded_writes_nothing_and_foretells_the_draw(folder, capsys):
    outcomes = stored(folder).table("outcomes")
    missing = outcomes["id"][outcomes["outcome"] != "complete"]
    send(folder, missing[-10:], "2")
    files = contents(folder)
    status, shown = command(capsys, folder, "--dry-run")
    assert (status, contents(folder)) == (0, files)
    assert f"80 calls among {len(missing) - 10} nonrespondents" in shown
    assert "No follow-up can meet the target for sales in trade food (best attainable" in shown
    assert re.search(r"\s40\s+40\s.*\s120\s+120\s", shown, re.DOTALL)

    food = run(folder, until="follow-up", follow_up=True).facts(FollowUpFacts)["domains"][1]
    assert re.search(rf"trade food\s+{food['cv_before']:.2%}\s+{food['cv_expected']:.2%}\s+2.00%", shown)
    status, shown = command(capsys, folder)
    assert status == 0 and "drawn before, and is kept" in shown and "follow-up.csv" in shown
    assert not any(unit in shown for unit in firms()["unit"])


def test_survey_without_the_section_is_told_to_add_it(folder, capsys):
    status, shown = command(capsys, configure(folder, None))
    assert status == 2 and "there is no [follow_up]" in shown


def test_dry_run_before_any_return_says_to_wait(folder, capsys):
    status, shown = command(capsys, write(folder, {f"responses/{WAVE}/1.csv": None}), "--dry-run")
    assert status == 2 and "once the first returns are in" in shown
