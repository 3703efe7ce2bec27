"""The flow that a schedule starts. Its path and parameters are what a deployment on a work pool names."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

from prefect import flow
from prefect.events import emit_event
from prefect.runtime import flow_run

from surveywave.errors import SurveyError
from surveywave.tasks.engine.failures import as_survey_error
from surveywave.tasks.engine.runner import Order, WaveRun
from surveywave.tasks.pipeline import PIPELINE

from .rounds import Observer, run_rounds
from .wave import without_examples

if TYPE_CHECKING:
    StageName = str
else:
    StageName = Literal[*PIPELINE.names]  # so that Prefect's form offers a list


class _Log(Observer):
    """Standard output may be a worker's log, so it gets no unit's id. `surveywave status` has the examples."""

    def wave(self, run: WaveRun) -> None:
        if run.ran:
            self.say(f"Wave {run.wave}: ran {', '.join(run.ran)}. Verdict: {run.verdict or 'none'}.")
        for error in run.errors:
            self.say(str(without_examples(error)))

    def say(self, text: str) -> None:
        print(text, flush=True)


def _name() -> str:
    return f"{Path(flow_run.parameters['folder']).name} {flow_run.parameters.get('wave') or 'due waves'}"


@flow(name="surveywave", flow_run_name=_name, persist_result=False)
def run_survey(folder: str, wave: str | None = None, from_stage: StageName | None = None) -> None:
    """Do the stale stages of every wave that is due, or of one wave.

    Args:
        folder: The folder that holds survey.toml.
        wave: One wave, such as 2026-01. Leave it empty for all that are due.
        from_stage: Run this stage and the later ones again, even if nothing has changed.
    """
    log = _Log()
    try:
        runs = run_rounds(Path(folder), wave or None, Order(start=from_stage), log)
        errors: list[SurveyError] = [error for run in runs for error in run.errors]
    except Exception as error:
        errors = [as_survey_error(error, "the scheduled run")]
        log.say(str(without_examples(errors[0])))
        payload = {"wave": wave or "", "stage": "", "report": "", "message": str(without_examples(errors[0]))}
        resource = {"prefect.resource.id": "surveywave.survey", "prefect.resource.name": Path(folder).name}
        emit_event("surveywave.stage.failed", resource, payload=payload)
    if errors:
        raise without_examples(errors[0])
