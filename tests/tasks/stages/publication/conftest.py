import shutil

import pytest

from support import firms_by_trade as firms
from support.surveys import run
from surveywave.tasks.pipeline import open_survey
from surveywave.tasks.releases.releases import release

WAVES = ("2026-01", "2026-02", "2026-03")


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """Three released waves, the last of them revised and released again. Do not change it."""
    folder = tmp_path_factory.mktemp("published")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("surveywave.tasks.documents.page.svg", lambda chart: "")  # charts take most of the time
        for wave in WAVES:
            firms.draw(folder, wave)
            run(folder, wave, until=None)
            release(open_survey(folder), [wave])
        firms.correct_the_giant(folder, WAVES[-1])
        run(folder, WAVES[-1], until=None)
        release(open_survey(folder), [WAVES[-1]])
    return folder


@pytest.fixture
def folder(released, tmp_path):
    return shutil.copytree(released, tmp_path / "survey")
