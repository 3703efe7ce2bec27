"""A stage's version tells users that stored results are out of date, so its results must not move without it."""

import pytest

from support import stage_results
from surveywave.tasks.pipeline import PIPELINE

REWRITE = "run `PYTHONPATH=tests python tests/support/stage_results.py`"


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return stage_results.compute(tmp_path_factory.mktemp("versions"))


@pytest.mark.parametrize("stage", PIPELINE.names)
def test_a_stage_gives_the_results_kept_for_its_version(found, stage):
    kept = stage_results.load(stage)
    assert len(found[stage]) > 1, f"{stage} gives nothing: make one of the surveys in stage_results.py use it"
    assert kept and kept["version"] == PIPELINE[stage].version, (
        f"this version of {stage} has no results kept: {REWRITE}"
    )
    moved = stage_results.moved(kept, found[stage])
    assert not moved, f"raise the version of the first stage whose results moved, and {REWRITE}"


def test_results_are_written_again_only_under_a_new_version(found):
    def refused(**changes):
        return stage_results.unannounced(found, {name: lines | changes.get(name, {}) for name, lines in found.items()})

    def scaled(factor):
        count, *sums = found["weights"]["firms weights.weight"]
        return {"firms weights.weight": [count, *(factor * value for value in sums)]}

    later = {"firms estimates.se": None}
    assert refused(weights=scaled(1 + 1e-10)) == []
    assert refused(weights=scaled(1 + 1e-6), estimates=later) == ["weights"]
    assert refused(weights=scaled(1 + 1e-6) | {"version": 0}, estimates=later) == []
    assert refused(estimates=later) == ["estimates"]
