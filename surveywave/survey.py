"""A survey's folder, from Python."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from surveywave.data_contracts.settings.loading import load_settings
from surveywave.flows.rounds import Observer, Session, run_rounds
from surveywave.tasks.engine.due import due_waves
from surveywave.tasks.engine.lock import holding
from surveywave.tasks.engine.outputs import outdated_files
from surveywave.tasks.engine.runner import Order, WaveRun
from surveywave.tasks.engine.state import SurveyState
from surveywave.tasks.engine.status import outdated_bases, wave_status
from surveywave.tasks.pipeline import PIPELINE, open_survey
from surveywave.tasks.releases import releases, revising, tables
from surveywave.tasks.stages.responses.unloaded import unread_returns

from .errors import SettingsError, SurveyError

if TYPE_CHECKING:
    import pandas as pd


class Survey:
    """The folder that holds a survey.toml. Each method reads the folder anew, and does what its command does.

    The examples are of a monthly survey in the folder `shops`, with a sample of 40 and a `[follow_up]` section.

    Parameters
    ----------
    folder : str or Path
        The survey's folder. By default it is the current one.

    Examples
    --------
    >>> from surveywave import Survey
    >>> survey = Survey("shops")
    >>> survey.folder.name
    'shops'
    """

    def __init__(self, folder: str | Path = ".") -> None:
        self.folder = Path(folder).resolve()
        self._observer = Observer()

    def __repr__(self) -> str:
        return f"Survey({str(self.folder)!r})"

    def run(
        self,
        wave: str | None = None,
        *,
        until: str | None = None,
        from_stage: str | None = None,
        redraw: bool = False,
        dask: str | None = None,
    ) -> dict[str, list[str]]:
        """Do the stale stages of one wave, or of all that are due.

        Parameters
        ----------
        wave : str, optional
            A wave, such as "2026-01", or a span `FIRST..LAST`, whose waves are revised together. By default every
            wave that is due is run, unless it is released.
        until : str, optional
            The last stage to do.
        from_stage : str, optional
            Does this stage and the later ones again, even if they are up to date. A drawn sample or follow-up stays.
        redraw : bool
            Draws the wave's sample again.
        dask : str, optional
            The address of a Dask scheduler, on whose workers replicate weights are computed.

        Returns
        -------
        dict
            The stages that ran, by wave.

        Raises
        ------
        SurveyError
            The error of a stage that failed, once the other stages and the report are done.

        Examples
        --------
        >>> survey.run("2026-01", until="sample")
        {'2026-01': ['frame', 'sample']}
        """
        order = Order(from_stage, until, {"redraw": True} if redraw else {})
        runs = run_rounds(self.folder, wave, order, self._observer, dask)
        for run in runs:
            raise_failure(run, named=wave is not None)
        return {run.wave: run.ran for run in runs}

    def table(
        self,
        wave: str,
        name: str,
        release: int | None = None,
        *,
        per: str | None = None,
        rolling: int | None = None,
        unsuppressed: bool = False,
    ) -> pd.DataFrame:
        """Read a stored table. One that is out of date comes with a warning.

        Parameters
        ----------
        wave : str
            A wave, or a span `FIRST..LAST`.
        name : str
            The table, such as "estimates" or "sample".
        release : int, optional
            Reads the table as it was in this release.
        per : {"quarter", "year"}, optional
            Gives the table "series" by these periods, and not by wave.
        rolling : int, optional
            Makes each row of the table "series" a span of this many periods.
        unsuppressed : bool
            Gives the table "series" with its confidential and unreliable figures.

        Returns
        -------
        DataFrame
            The table's rows.

        Examples
        --------
        >>> len(survey.table("2026-01", "sample"))
        40
        """
        said: list[str] = []
        options = {"per": per, "rolling": rolling, "unsuppressed": unsuppressed}
        table = tables.read(open_survey(self.folder), wave, name, release, said.append, **options)
        for text in said:
            warnings.warn(text, stacklevel=2)
        return table.to_pandas()

    def status(self, wave: str | None = None) -> list[dict[str, Any]]:
        """Say where each wave stands, without running anything.

        Parameters
        ----------
        wave : str, optional
            One wave. By default all that are due are described.

        Returns
        -------
        list of dict
            For each `wave`, its number of `releases`, whether it was `revised` since the last, and its `stages`, each
            with a `state` (done, stale, failed or waiting) and `reasons`.

        Examples
        --------
        >>> survey.status("2026-01")[0]["stages"][0]
        {'stage': 'frame', 'state': 'done', 'reasons': []}
        """
        return statuses(open_survey(self.folder), wave)

    def reserve(self, wave: str, n: int) -> None:
        """Add the next units in rank order to the sample, and bring the wave up to date.

        Parameters
        ----------
        wave : str
            A wave whose sample is drawn.
        n : int
            The number of units to add.

        Examples
        --------
        >>> survey.reserve("2026-01", 5)
        >>> len(survey.table("2026-01", "sample"))
        45
        """
        if n < 1:
            raise SettingsError("reserve", f"{n} units cannot be added", "give a number of 1 or more")
        self._request(wave, "sample", {"reserve": n})

    def follow_up(self, wave: str) -> None:
        """Draw the follow-up of today's nonrespondents, freeze it, and bring the wave up to date.

        Parameters
        ----------
        wave : str
            A wave that has returns and nonrespondents.

        Examples
        --------
        >>> survey.follow_up("2026-01")
        >>> len(survey.table("2026-01", "follow_up")) > 0
        True
        """
        self._request(wave, "follow-up", {"follow_up": True})

    def release(self, wave: str) -> int | dict[str, int]:
        """Freeze the results of a wave, or of every wave of a span or none.

        Parameters
        ----------
        wave : str
            A wave that is up to date, or a span `FIRST..LAST` of such waves.

        Returns
        -------
        int or dict
            The release's number, or for a span the number of each wave's. Unchanged results keep the one they have.

        Examples
        --------
        >>> survey.release("2026-01")
        1
        >>> survey.release("2026-01")
        1
        """
        with Session(self.folder, self._observer) as session:
            state, waves = session.state, session.state.settings.span(wave)
            revising.require_bases_released(state, waves)
            for name in waves:
                releases.require_fresh(state, name)
            for sentence in outdated_bases(state, waves[0]):
                self._observer.say(sentence)
            for name in (name for name in waves if releases.is_provisional(state, name)):
                if len(waves) > 1:
                    what = "its follow-up is open, and closing it would change figures that the others rest on"
                    raise SurveyError(f"wave {name}", what, "release the waves before it, and then this one alone")
                raise_failure(session.run(name, Order(request={"close": True})), named=True)
            released = releases.release(state, waves)
            for name, (number, new) in released.items():
                unchanged = f"Release {number}{f' of {name}' if len(waves) > 1 else ''} is unchanged."
                self._observer.say(f"Wave {name} is released as number {number}." if new else unchanged)
                if unread := unread_returns(state, name):
                    self._observer.say(unread)
            if drafts := releases.drafts_in_series(state, waves):
                self._observer.say(drafts)
        numbers = {name: number for name, (number, _) in released.items()}
        return numbers if ".." in wave else numbers[waves[0]]

    def recover(self) -> list[str]:
        """Take fielded samples, follow-ups and releases back from `output/`, if the warehouse lacks them.

        A damaged warehouse is set aside first. Run the survey afterwards, to compute the rest again.

        Returns
        -------
        list of str
            What was done, a sentence each.

        Examples
        --------
        >>> (survey.folder / "warehouse.duckdb").unlink()
        >>> survey.recover()
        ['Recovered the sample, the follow-up and release 1 of 2026-01.']
        """
        from surveywave.tasks.releases.recovery import recover

        with holding(self.folder, self._observer.say):
            return recover(self.folder)

    def _request(self, wave: str, stage: str, request: dict[str, Any]) -> None:
        load_settings(self.folder).period(wave)  # refuses a span
        (run,) = run_rounds(self.folder, wave, Order(request=request), self._observer)
        own = next(other for other in run.stages if other.stage == stage)
        if own.state != "done":
            raise_failure(run, named=True)
            raise SettingsError(f"wave {wave}", f"the stage {stage} {'; '.join(own.reasons)}", "try again after that")
        # The request is stored, so a later stage's failure is printed, not raised: a retry would repeat the request.
        for error in run.errors:
            self._observer.say(f"The {stage} is stored, but a later stage failed. {error}")


def statuses(state: SurveyState, wave: str | None) -> list[dict[str, Any]]:
    return [
        {
            "wave": name,
            "releases": len(state.catalog.releases(name)),
            "revised": bool(state.catalog.releases(name)) and state.current_release(name) is None,
            "stages": [
                {"stage": stage, "state": status.state, "reasons": list(status.reasons)}
                for stage, status in wave_status(state, name).items()
            ],
            "outdated_files": outdated_files(state, name),
        }
        for name in ([wave] if wave else due_waves(state))
    ]


def raise_failure(run: WaveRun, named: bool) -> None:
    """Raise the first stage error. For a wave that was named, a missing file other than returns is one too."""
    for stage in run.stages:
        if stage.error:
            raise stage.error
        if named and stage.missing and not PIPELINE[stage.stage].collects:
            raise SettingsError(
                stage.missing, "there is no such file", "put it there, or correct its path in survey.toml"
            )
