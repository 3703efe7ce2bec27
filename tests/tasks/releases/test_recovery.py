"""A warehouse that is lost, older than output/ or damaged stops the run, and `recover` takes the record back."""

import shutil

import pytest

from support import shops
from support.commands import call
from support.surveys import WAVE, attempt, run, stored, write
from surveywave import Survey, SurveyError
from surveywave.tasks.pipeline import open_survey

SETTINGS = shops.SETTINGS + "[follow_up]\nbudget = 24\n"
WAREHOUSE = "warehouse.duckdb"
TABLES = (*shops.RESULTS, "follow_up", "phases", "frame")


@pytest.fixture(scope="module")
def lived(tmp_path_factory):
    """A wave with a reserve, a corrected frame, a follow-up and two releases, and a backup from before each."""
    folder, backups = tmp_path_factory.mktemp("lived"), tmp_path_factory.mktemp("backups")
    missing = shops.start(folder, settings=SETTINGS.replace("seed = 1", ""))
    shutil.copy(folder / WAREHOUSE, backups / "drawn")
    run(folder, until="sample", reserve=6)
    write(folder, {"frames/2026-01.csv": shops.frame().assign(turnover=lambda frame: frame.turnover[::-1].to_numpy())})
    run(folder)
    shutil.copy(folder / WAREHOUSE, backups / "reserve")
    cases = run(folder, until="follow-up", follow_up=True).table("follow_up")["id"]
    write(folder, {f"responses/{WAVE}/batch2.csv": shops.returns(cases)})
    run(folder, until=None)
    shutil.copy(folder / WAREHOUSE, backups / "followed up")
    shutil.copytree(folder, backups / "before the releases")
    Survey(folder).release(WAVE)
    write(folder, {f"responses/{WAVE}/batch3.csv": shops.returns(cases[:3], seed=5)})
    run(folder, until=None)
    assert Survey(folder).release(WAVE) == 2
    assert set(missing) & set(cases)
    return folder, backups


@pytest.fixture
def folder(lived, tmp_path):
    return shutil.copytree(lived[0], tmp_path / "survey")


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and ".surveywave" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


def cut_short(share):
    return lambda path, backups: path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])


def scrambled(path, backups):
    data = path.read_bytes()
    path.write_bytes(data[:20_000] + data[20_000:][::-1])


def put_back(name):
    return lambda path, backups: shutil.copy(backups / name, path)


LOSSES = {
    "deleted": (lambda path, backups: path.unlink(), "missing.*the sample, the follow-up, release 1 and release 2 of"),
    "before the reserve": (put_back("drawn"), "older.*lose the sample, the follow-up, release 1"),
    "before the follow-up": (put_back("reserve"), "older.*lose the follow-up, release 1"),
    "before the releases": (put_back("followed up"), "older.*lose release 1 and release 2 of 2026-01"),
    "empty": (cut_short(0), "damaged"),
    "half": (cut_short(0.5), "damaged"),
    "scrambled": (scrambled, "damaged"),
}


@pytest.mark.parametrize(("lose", "says"), LOSSES.values(), ids=LOSSES)
def test_nothing_is_written_until_the_record_is_recovered_whole(folder, lived, lose, says):
    lose(folder / WAREHOUSE, lived[1])
    before, survey = files(folder), Survey(folder)
    for command in (survey.run, lambda: survey.release(WAVE), lambda: survey.reserve(WAVE, 1), lambda: attempt(folder)):
        with pytest.raises(SurveyError, match=f"(?s){says}.*surveywave recover"):
            command()
    assert files(folder) == before

    assert survey.recover()[-1].startswith("Recovered")
    assert survey.recover() == []
    then, now = open_survey(lived[0]), open_survey(folder)
    assert now.catalog.releases(WAVE) == then.catalog.releases(WAVE)
    for number in (None, 1):
        assert shops.hashes(now.snapshot(WAVE, number), TABLES) == shops.hashes(then.snapshot(WAVE, number), TABLES)
    assert attempt(folder).ran == []
    assert files(folder / "output") == files(lived[0] / "output")
    assert survey.release(WAVE) == 2
    assert len(list(folder.glob("warehouse.damaged-1.duckdb"))) == (says == "damaged")


@pytest.mark.parametrize(("loss", "export_ends"), [("deleted", 1), ("before the releases", 0)])
def test_the_commands_that_only_read_tell_of_the_loss_too(folder, lived, loss, export_ends):
    commands = {("status",): 0, ("status", "--json"): 0, ("export", WAVE, "estimates"): export_ends}
    assert [call(*command, "--survey", folder).stderr for command in commands] == ["", "", ""]
    LOSSES[loss][0](folder / WAREHOUSE, lived[1])
    before = files(folder)
    for command, ends in commands.items():
        result = call(*command, "--survey", folder)
        assert result.returncode == ends
        assert "surveywave recover" in result.stderr
        assert "recover" not in result.stdout
    assert files(folder) == before


def test_an_unreleased_wave_keeps_its_sample_its_follow_up_and_its_standard_error(lived, tmp_path):
    folder = shutil.copytree(lived[1] / "before the releases", tmp_path / "survey")
    hashes, sample = shops.hashes(stored(folder), TABLES), (folder / "output/2026-01/sample.csv").read_bytes()
    (folder / WAREHOUSE).unlink()
    write(folder, {"survey.toml": (folder / "survey.toml").read_text().replace('"Shops"', '"Renamed"')})
    assert Survey(folder).recover() == ["Recovered the sample and the follow-up of 2026-01."]
    assert shops.hashes(run(folder, until="indicators"), TABLES) == hashes
    assert (folder / "output/2026-01/sample.csv").read_bytes() == sample


def test_an_older_output_folder_is_brought_up_to_the_warehouse(folder, lived):
    shutil.rmtree(folder / "output")
    shutil.copytree(lived[1] / "before the releases/output", folder / "output")
    assert Survey(folder).run() == {}
    assert files(folder / "output") == files(lived[0] / "output")


def test_a_run_restores_the_output_of_a_released_wave(folder, lived):
    shutil.rmtree(folder / "output")
    assert Survey(folder).run() == {}
    assert files(folder / "output") == files(lived[0] / "output")
    assert (folder / "output/2026-01/release-1/survey.toml").read_bytes() == (folder / "survey.toml").read_bytes()


@pytest.mark.parametrize("pattern", ["*.parquet", "*.json", "?" * 64])
def test_an_altered_copy_recovers_nothing(folder, pattern):
    (folder / WAREHOUSE).unlink()
    first, second = sorted((folder / "output/recovery/contents").glob(pattern))[:2]
    shutil.copy(second, first)
    with pytest.raises(SurveyError, match=f"{first.name}: the file is missing or has been altered"):
        Survey(folder).recover()
    assert open_survey(folder).waves == []


def test_output_with_no_copy_is_not_overwritten_either(folder, lived):
    shutil.rmtree(folder / "output/recovery")
    shutil.copy(lived[1] / "reserve", folder / WAREHOUSE)
    for command in (Survey(folder).run, Survey(folder).recover):
        with pytest.raises(SurveyError, match=r"(?s)lose the follow-up, release 1 and release 2.*from a backup"):
            command()
    cut_short(0.1)(folder / WAREHOUSE, None)
    with pytest.raises(SurveyError, match=r"(?s)damaged.*from a backup"):
        Survey(folder).recover()
    assert (folder / WAREHOUSE).exists()


def test_two_histories_with_the_same_release_number_are_not_mixed(folder, lived, tmp_path):
    other = shutil.copytree(lived[1] / "before the releases", tmp_path / "other")
    write(other, {"survey.toml": (other / "survey.toml").read_text().replace('"ratio"', '"linear"')})
    run(other, until=None)
    Survey(other).release(WAVE)
    shutil.copy(other / WAREHOUSE, folder / WAREHOUSE)
    with pytest.raises(SurveyError, match="release 1 in the warehouse is not the one in output/"):
        Survey(folder).recover()
