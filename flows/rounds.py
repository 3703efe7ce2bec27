"""A run of one wave, or of all that are due. Prefect is started only if a stage has work to do."""

from collections.abc import Iterable
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

from surveywave.errors import SettingsError
from surveywave.tasks.engine.due import due_waves, left_alone
from surveywave.tasks.engine.lock import holding
from surveywave.tasks.engine.outputs import held_error, restore
from surveywave.tasks.engine.runner import Order, StageRun, WaveRun, check_order, has_work, run_wave
from surveywave.tasks.engine.safekeeping import require_level
from surveywave.tasks.engine.state import SurveyState
from surveywave.tasks.engine.status import outdated_bases
from surveywave.tasks.pipeline import PIPELINE, open_survey
from surveywave.tasks.releases import revising
from surveywave.tasks.stages.responses.unloaded import has_new_returns, unread_returns

from .server import connected


class Observer:
    """Receives a run's progress. This base class ignores it."""

    def stage(self, wave: str, run: StageRun) -> None: ...

    def wave(self, run: WaveRun) -> None: ...

    def batches(self, done: int, count: int) -> None: ...

    def steps(self, done: int, count: int) -> None: ...

    def say(self, text: str) -> None: ...


class Session:
    """The survey's lock, and a Prefect server from the first wave that needs one."""

    def __init__(self, folder: Path, observer: Observer, dask: str | None = None) -> None:
        self.folder, self.observer, self._stack, self._connected = folder, observer, ExitStack(), False
        self.dask = dask  # the address of a cluster for the replicates
        self._failed = False

    def __enter__(self) -> "Session":
        with ExitStack() as stack:
            stack.enter_context(holding(self.folder, self.observer.say))
            self.state = open_survey(self.folder)
            require_level(self.state)
            self.state.progress = self.observer.steps
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: object, *exception: object) -> None:
        """Output files that were open are an error only now, when all else is done, and give way to a stage's own."""
        self._stack.close()
        if self.state.held_files and (kind or self._failed):
            self.observer.say(str(held_error(self.state)))
        elif self.state.held_files:
            raise held_error(self.state)

    def run(self, wave: str, order: Order = Order()) -> WaveRun:  # noqa: B008
        check_order(self.state, wave, order)
        if has_work(self.state, wave, order):
            if not self._connected:
                self._connect()
            from .wave import run_as_flow

            run = run_as_flow(self.state, wave, order, self.observer.stage)
        else:
            run = run_wave(self.state, wave, order, self.observer.stage)
        self._failed |= bool(run.errors)
        self.observer.wave(run)
        if unread := unread_returns(self.state, wave):
            self.observer.say(unread)
        return run

    def _connect(self) -> None:
        self._stack.enter_context(connected(self.state.folder, meanwhile=_import_stages))
        if self.dask:
            from .batches import replicates_on_dask

            self.state.cluster = replicates_on_dask(self.state, self.dask, self.observer)
        self._connected = True


def run_rounds(
    folder: Path, wave: str | None, order: Order, observer: Observer, dask: str | None = None
) -> list[WaveRun]:
    """A wave that fails or waits does not hold up the next."""
    with Session(folder, observer, dask) as session:
        state = session.state
        runs = [session.run(name, order) for name in waves_to_run(state, wave, order, observer)]
        revising.settle(state)
        if wave is None:
            restore(state, left_alone(state))
        if waves := [name for name in sorted(state.catalog.revising) if not state.current_release(name)]:
            last = max(state.catalog.revising)
            span = waves[0] if waves[0] == last else f"{waves[0]}..{last}"
            observer.say(f"The revision of {span} is not released. `surveywave release {span}` does that.")
        return runs


def waves_to_run(state: SurveyState, wave: str | None, order: Order, observer: Observer) -> Iterable[str]:
    """`wave` is one wave, a span, whose released waves are then revised together, or None for all that are due."""
    if order.request and (wave is None or ".." in wave):
        raise SettingsError("run", "a redraw is of one wave", "name the wave, as in `surveywave run 2026-01 --redraw`")
    if wave is not None:
        waves = state.settings.span(wave)
        for sentence in outdated_bases(state, waves[0]):
            observer.say(sentence)
        if ".." in wave:
            check_order(state, waves[0], order)
            revising.begin(state, waves)
        return waves
    resting, due = left_alone(state), due_waves(state)
    for name in resting:
        if has_new_returns(state, name):
            observer.say(f"Wave {name} is released and has new returns. `surveywave run {name}` prepares a revision.")
        elif unread := unread_returns(state, name):
            observer.say(unread)
    if not due:
        observer.say("No wave is due. Name one, as in `surveywave run 2026-01`, or set first_wave under [schedule].")
    elif set(due) <= set(resting):
        observer.say("Every wave that is due is released. Name one to revise it, or to start it early.")
    return [name for name in due if name not in resting]


def _import_stages() -> None:
    """The heavy imports, while Prefect's server starts."""
    sources = [PIPELINE[name].source for name in (PIPELINE.anchor, PIPELINE.closing)]
    for module in ("surveywave.flows.wave", "surveywave.tasks.engine.execution", *sources):
        import_module(module)
