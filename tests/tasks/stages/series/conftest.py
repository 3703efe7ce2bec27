import shutil

import pytest

from support import quarters
from support.surveys import write
from surveywave.data_contracts.validation import validate


@pytest.fixture(scope="module", autouse=True)
def own_contract_only():
    """The other stages' contracts would take most of the time, and have their own tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "surveywave.tasks.engine.execution.validate",
            lambda rules, tables: validate(rules, tables) if "trends" in tables else [],
        )
        yield


@pytest.fixture(scope="module")
def firms(tmp_path_factory, own_contract_only):
    """All six waves. The folder `before` beside it is a copy from before the reclassification."""
    folder = write(tmp_path_factory.mktemp("series") / "firms", {"survey.toml": quarters.SETTINGS})
    for wave in quarters.WAVES:
        if wave == quarters.LINK:
            shutil.copytree(folder, folder.with_name("before"))
        quarters.field(folder, wave)
    return folder


@pytest.fixture
def copy(firms, tmp_path):
    """Gives a copy of the survey with a [series] section and these files."""

    def copied(series="", files=None):
        shutil.copytree(firms, tmp_path, dirs_exist_ok=True)
        return write(tmp_path, {"survey.toml": f"{quarters.SETTINGS}\n[series]\n{series}\n", **(files or {})})

    return copied
