"""However a survey came to its inputs, it ends with what a clean run on those inputs gives."""

import random
import shutil

import pytest

from support import shops
from support.surveys import WAVE, attempt, run, stored, write
from surveywave import Survey, SurveyError
from surveywave.flows.rounds import Observer, waves_to_run
from surveywave.tasks.engine.runner import Order, run_wave
from surveywave.tasks.pipeline import open_survey

WAVES = [WAVE, "2026-02"]
SPAN = "..".join(WAVES)
SETTINGS = [
    shops.SETTINGS,
    shops.SETTINGS.replace('"ratio"', '"linear"'),
    shops.SETTINGS.replace('["trade"]', '["region"]').replace("n = 80", "n = 70"),
    shops.SETTINGS.replace("min = 0", "min = 0, winsorise = 150"),
    shops.SETTINGS + '[propensity]\nmodel = "logit"\nnumbers = ["log(turnover)"]',
]


@pytest.mark.parametrize("seed", range(3))
def test_any_history_ends_like_a_clean_run(tmp_path, seed):
    dice, folder, clean = random.Random(seed), tmp_path / "lived", tmp_path / "clean"
    for place in (folder, clean):
        write(place, {"survey.toml": shops.SETTINGS, **{f"frames/{wave}.csv": shops.frame() for wave in WAVES}})
        ids = {wave: run(place, wave, until="sample").table("sample")["id"].tolist() for wave in WAVES}
    warehouse, releases = folder / "warehouse.duckdb", {}
    backups = [warehouse.read_bytes()]

    def add(wave=None):
        """Its units overlap those of the other batches, so it corrects some of them; it may replace a file too."""
        wave = wave or dice.choice(WAVES)
        rows = shops.returns(dice.sample(ids[wave], 35), dice.randrange(99))
        write(folder, {f"responses/{wave}/batch{dice.randrange(12)}.csv": rows})

    def withdraw():
        for path in dice.sample(found := sorted(folder.glob("responses/*/*")), min(1, len(found))):
            path.unlink()

    def change_settings():
        write(folder, {"survey.toml": dice.choice(SETTINGS)})

    def correct_frame():
        frame = shops.frame().sample(frac=1, random_state=dice.randrange(99))
        write(folder, {f"frames/{dice.choice(WAVES)}.csv": frame.assign(staff=frame.staff + dice.randrange(3))})

    def partly_run():
        attempt(folder, dice.choice(WAVES), until=dice.choice(["responses", "weights", "estimates"]))
        backups.append(warehouse.read_bytes())

    def run_span(until=None):
        state, order = open_survey(folder), Order(until=until)
        return [run_wave(state, wave, order) for wave in waves_to_run(state, SPAN, order, Observer())]

    def release():
        for wave in WAVES:
            if not any(folder.glob(f"responses/{wave}/*")):
                add(wave)
        if all(stage.state == "done" for one in run_span() for stage in one.stages):
            for wave, number in Survey(folder).release(dice.choice([SPAN, SPAN, f"{WAVE}..{WAVE}"])).items():
                hashes = shops.hashes(open_survey(folder).snapshot(wave, number))
                assert releases.setdefault((wave, number), hashes) == hashes

    def lose():
        """An older warehouse may go on, but only if it has every release."""
        warehouse.write_bytes(backup) if (backup := dice.choice([None, *backups])) else warehouse.unlink()
        try:
            attempt(folder, until="frame")
            assert backup and sum(len(open_survey(folder).catalog.releases(wave)) for wave in WAVES) == len(releases)
        except SurveyError:
            assert Survey(folder).recover()

    for wave in WAVES:
        add(wave)
    steps = [add, add, add, withdraw, change_settings, change_settings, correct_frame, release, release, lose]
    for step in [*dice.sample([*steps, partly_run, partly_run], 12), lose]:
        step()
    for wave in WAVES:
        add(wave)
    assert not [error for one in run_span("indicators") for error in one.errors]

    for name in ("frames", "responses"):
        shutil.copytree(folder / name, clean / name, dirs_exist_ok=True)
    shutil.copy2(folder / "survey.toml", clean)
    for wave in WAVES:
        lived, anew = shops.hashes(stored(folder, wave)), shops.hashes(run(clean, wave, until="indicators"))
        for hashes in (lived, anew):
            del hashes["changes"]["base_release"]
        assert lived == anew
        assert "estimates" in lived
    assert releases
    for (wave, number), hashes in releases.items():
        assert shops.hashes(open_survey(folder).snapshot(wave, number)) == hashes
