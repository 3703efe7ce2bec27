"""The flow that a schedule starts. Its path and parameters are what a deployment on a work pool names."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from prefect import flow
from prefect.events import emit_event
from prefect.runtime import flow_run
from prefect.states import State

from surveywave.data_contracts.settings.loading import load_settings
from surveywave.errors import SurveyError
from surveywave.tasks.engine.failures import as_survey_error
from surveywave.tasks.engine.runner import Order, WaveRun
from surveywave.tasks.pipeline import PIPELINE

from .deployment import FLOW, allowed_name
from .outcome import final_state, log, standing, without_examples
from .rounds import Observer, run_rounds

if TYPE_CHECKING:
    StageName = str
else:
    StageName = Literal[*PIPELINE.names]  # so that Prefect's form offers a list


class _Log(Observer):
    """Standard output may be a worker's log, so it gets no unit's id. `surveywave status` has the examples."""

    def wave(self, run: WaveRun) -> None:
        if run.ran:
            self.say(f"{standing(run)[1]} (Ran {', '.join(run.ran)}.)", logging.ERROR if run.errors else logging.INFO)
        for error in run.errors[1:]:
            self.say(str(without_examples(error)), logging.ERROR)

    def say(self, text: str, level: int = logging.INFO) -> None:
        print(text, flush=True)
        log(text, level)


def _name() -> str:
    folder = Path(flow_run.parameters["folder"])
    survey = folder.name
    with suppress(SurveyError, OSError):  # the run itself will say what is wrong
        survey = load_settings(folder).base.name
    return f"{allowed_name(survey)} {flow_run.parameters.get('wave') or 'due waves'}"


@flow(name=FLOW, flow_run_name=_name, persist_result=False)
def run_survey(folder: str, wave: str | None = None, from_stage: StageName | None = None) -> State[Any]:
    """Do the stale stages of every wave that is due, or of one wave.

    Args:
        folder: The folder that holds survey.toml.
        wave: One wave, such as 2026-01. Leave it empty for all that are due.
        from_stage: Run this stage and the later ones again, even if nothing has changed.
    """
    told = _Log()
    try:
        runs = run_rounds(Path(folder), wave or None, Order(start=from_stage), told)
    except Exception as error:
        failure = without_examples(as_survey_error(error, "the scheduled run"))
        told.say(str(failure), logging.ERROR)
        payload = {"wave": wave or "", "stage": "", "report": "", "message": str(failure)}
        resource = {"prefect.resource.id": "surveywave.survey", "prefect.resource.name": Path(folder).name}
        emit_event("surveywave.stage.failed", resource, payload=payload)
        raise failure from None
    return final_state(runs)
