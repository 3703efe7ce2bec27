"""The follow-up stage."""

from surveywave.tasks.snapshot import Inputs
from surveywave.tasks.stage import Result


def compute(inputs: Inputs) -> Result:
    return Result(facts={"drawn": False})
