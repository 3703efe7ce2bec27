import shutil
from types import SimpleNamespace

import pytest

from support import reported, surveys


@pytest.fixture(scope="session")
def year(tmp_path_factory):
    """A survey with two good waves and a third in mid-fieldwork, and its reports along the way. Do not change it."""
    folder = tmp_path_factory.mktemp("reported")
    reported.draw(folder)
    drawn = reported.rerun(folder)
    first, good = reported.field(folder), reported.field(folder, "2026-02")
    early = reported.field(folder, "2026-03", days=4)
    return SimpleNamespace(folder=folder, drawn=drawn, first=first, good=good, early=early)


@pytest.fixture
def folder(year, tmp_path, monkeypatch):
    """A copy to change. Its charts are not drawn, which would take most of each run's time."""
    monkeypatch.setattr("surveywave.tasks.documents.page.svg", lambda chart: "")
    return shutil.copytree(year.folder, tmp_path / "survey")


@pytest.fixture(scope="session")
def failing(year, tmp_path_factory):
    """The third wave once a file has come in with ids that are not in the sample and sales that are no numbers."""
    folder = shutil.copytree(year.folder, tmp_path_factory.mktemp("failing") / "survey")
    rows = reported.returns(surveys.stored(folder, "2026-03")).head(60)
    rows["sales"] = f"about {reported.GIANT_SALES}"
    rows.iloc[:20, 0] += "9"
    surveys.write(folder, {"responses/2026-03/2.csv": rows})
    return reported.rerun(folder, "2026-03")
