"""However a survey came to its inputs, it ends with what a clean run on those inputs gives."""

import random
import shutil

import pytest

from support import shops
from support.surveys import WAVE, attempt, run, stored, write
from surveywave import Survey
from surveywave.tasks.pipeline import open_survey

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
        write(place, {"survey.toml": shops.SETTINGS, "frames/2026-01.csv": shops.frame()})
        ids = run(place, until="sample").table("sample")["id"].tolist()
    releases = {}

    def add():
        """Its units overlap those of the other batches, so it corrects some of them; it may replace a file too."""
        rows = shops.returns(dice.sample(ids, 35), dice.randrange(99))
        write(folder, {f"responses/{WAVE}/batch{dice.randrange(12)}.csv": rows})

    def withdraw():
        for path in dice.sample(found := sorted(folder.glob("responses/*/*")), min(1, len(found))):
            path.unlink()

    def change_settings():
        write(folder, {"survey.toml": dice.choice(SETTINGS)})

    def correct_frame():
        frame = shops.frame().sample(frac=1, random_state=dice.randrange(99))
        write(folder, {"frames/2026-01.csv": frame.assign(staff=frame.staff + dice.randrange(3))})

    def partly_run():
        attempt(folder, until=dice.choice(["responses", "weights", "estimates"]))

    def release():
        if all(stage.state == "done" for stage in attempt(folder).stages):
            releases[Survey(folder).release(WAVE)] = shops.hashes(stored(folder))

    steps = [add, add, add, withdraw, withdraw, change_settings, change_settings, correct_frame, release, release]
    for step in dice.sample([*steps, partly_run, partly_run, partly_run], 13):
        step()
    add()
    lived = run(folder, until="indicators")

    for name in ("frames", "responses"):
        shutil.copytree(folder / name, clean / name, dirs_exist_ok=True)
    shutil.copy2(folder / "survey.toml", clean)
    assert shops.hashes(lived) == shops.hashes(run(clean, until="indicators"))
    assert "estimates" in shops.hashes(lived)
    for number, hashes in releases.items():
        assert shops.hashes(open_survey(folder).snapshot(WAVE, number)) == hashes
