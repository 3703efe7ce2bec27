"""The stages of a wave, in the order in which they run."""

from surveywave.errors import SettingsError

from .engine.stage import Stage
from .stages import estimates, follow_up, frame, indicators, propensity, report, responses, sample, weights

STAGES = {
    module.STAGE.name: module.STAGE
    for module in (frame, sample, responses, propensity, follow_up, weights, estimates, indicators, report)
}
NAMES = list(STAGES)
FROZEN = ("sample", "follow-up")  # these have gone to the field, so they are handed their own last result


def stage_named(name: str) -> Stage:
    if (spelt := name.replace("_", "-")) not in STAGES:
        raise SettingsError(f"stage {name[:40]!r}", "there is no such stage", f"use one of {', '.join(NAMES)}")
    return STAGES[spelt]


def upstream(name: str) -> list[str]:
    """Every stage that this one waits for, directly or not, in order."""
    found = {earlier for parent in STAGES[name].after for earlier in (parent, *upstream(parent))}
    return [stage for stage in NAMES if stage in found]
