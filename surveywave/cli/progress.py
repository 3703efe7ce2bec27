"""A run as the terminal shows it."""

import shlex
from pathlib import Path

from surveywave.flows.rounds import Observer
from surveywave.notes import Note
from surveywave.tasks.engine.runner import StageRun, WaveRun

from ..survey import Survey
from .batch_bar import BatchBar
from .drivers import driver_lines
from .review import show_review
from .step_bar import StepBar
from .terminal import plain, say, shown

COLOURS = {"done": "green", "stale": "yellow", "waiting": "dim", "failed": "red"}
VERDICTS = {"Pass": "bold green", "Review": "bold yellow", "Hold": "bold red"}
INDENT = " " * 23


class Progress(Observer):
    def __init__(self, folder: Path, brief: bool = False) -> None:
        """`brief` leaves out routine notes, and waves with nothing to do."""
        self.folder, self.brief, self.heading = folder.resolve(), brief, ""
        self.bar, self.step_bar = BatchBar(), StepBar()

    def stage(self, wave: str, run: StageRun) -> None:
        self.bar.close()
        self.step_bar.close()
        if not run.ran:
            return
        if self.heading != wave:
            self.heading = wave
            say(plain(f"Wave {wave}", "bold"))
        stage_line(run.stage, run.state, run.summary if run.state == "done" else "; ".join(run.reasons))
        for reason in run.reasons if run.state == "done" else ():
            if "new method" in reason:
                say(INDENT, plain(f"It ran again because {reason}.", "yellow"))
        for note in (note for note in run.notes if note.level != "info" or not self.brief):
            say(INDENT, plain(f"{note.level}: ", "dim" if note.level == "info" else "yellow"), _advised(note))

    def wave(self, run: WaveRun) -> None:
        waits = next((stage for stage in run.stages if stage.state == "waiting"), None)
        waiting = f"the stage {waits.stage} is waiting: {'; '.join(waits.reasons)}" if waits and not run.errors else ""
        waiting = f"waiting for {waits.missing}" if waits and waits.missing else waiting
        if not run.ran:
            if not self.brief:
                say(f"Wave {run.wave}: {waiting or 'up to date'}")
                show_review(self.folder, run.wave, listing=False)
            return
        if waiting:
            say(f"  Now {waiting}")
        if run.report and "series" in run.ran and not (self.brief or waiting or run.errors):
            for line in driver_lines(self.folder, run.wave):
                say(f"  {line}")
        if run.report:
            say(
                "  Verdict: ", plain(run.verdict, VERDICTS.get(run.verdict or "", "")), f". Report: {shown(run.report)}"
            )
            for line in () if waiting or run.errors else _reasons(run):
                say(f"    {line}")
        edited = any(stage.stage == "editing" and stage.state == "done" for stage in run.stages)
        show_review(self.folder, run.wave, listing=edited and not run.errors)
        for stage in run.stages:
            if stage.error:
                say(plain(f"The stage {stage.stage} failed. ", "bold red"), str(stage.error), error=True)
        if run.errors:
            folder = "" if self.folder == Path.cwd() else f" --survey {shlex.quote(shown(self.folder))}"
            say(f"Then resume with: surveywave run {run.wave}{folder}", error=True)
            for error in run.errors:
                error.shown = True

    def batches(self, done: int, count: int) -> None:
        self.bar.batches(done, count)

    def steps(self, done: int, count: int) -> None:
        self.step_bar.steps(done, count)

    def say(self, text: str) -> None:
        say(text)


def _reasons(run: WaveRun) -> list[str]:
    """The reasons for the verdict. Those that a stage has just printed are pointed to, and not repeated."""
    said = {note.text: stage.stage for stage in run.stages if stage.ran for note in stage.notes}
    lines = [reason for reason in run.reasons if not reason.startswith(tuple(said))]
    stages = dict.fromkeys(stage for text, stage in said.items() if any(r.startswith(text) for r in run.reasons))
    if stages:
        lines.append(f"See {'also ' if lines else ''}the notes above, under {', '.join(stages)}.")
    return lines


def _advised(note: Note) -> str:
    from surveywave.tasks.stages.report.checks.next_steps import NEXT_STEPS

    return note.text if note.level == "info" else f"{note.text} {NEXT_STEPS.get(note.code, '')}".strip()


def stage_line(stage: str, state: str, text: str) -> None:
    say(f"  {stage:<12}", plain(f"{state:<9}", COLOURS[state]), text.replace("\n", f"\n{INDENT}"))


def observed(folder: Path) -> Survey:
    """The survey, with its runs shown in the terminal."""
    survey = Survey(folder)
    survey._observer = Progress(folder)
    return survey
