"""A survey's folder as it stands: settings, input files and stored results. Reading it needs no numerical library."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from surveywave.access import Access
from surveywave.data_contracts.settings.loading import load_settings
from surveywave.data_contracts.settings.survey import Settings
from surveywave.data_contracts.waves import is_wave
from surveywave.errors import SettingsError

from ..files.discovery import FileHashes, Files, InputFile, matching
from ..warehouse.records import Catalog, Edition, Pointer, StoredResult
from ..warehouse.store import Warehouse
from .pipeline import Pipeline
from .return_columns import return_columns
from .snapshot import Snapshot
from .stage import Needs, Waves

if TYPE_CHECKING:
    from .batches import Runner

OUTPUT = "output"
SCRATCH = ".surveywave"  # the lock and the cache of file hashes


def now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)


class SurveyState:
    """With `rehearsal`, stages can run as usual but their results stay in memory, and nothing is written."""

    def __init__(self, folder: Path | str, pipeline: Pipeline, rehearsal: bool = False) -> None:
        self.folder = Path(folder).resolve()
        self.pipeline = pipeline
        self.rehearsal = rehearsal
        self.cluster: Runner | None = None  # where a flow has stages compute their batches
        self.progress: Callable[[int, int], None] | None = None  # where it has them tell how far they are
        self.held_files: set[str] = set()  # outputs that could not be replaced or removed, as when they are open
        self.settings = load_settings(self.folder)
        self.warehouse = Warehouse(self.folder, lambda: self.access)
        self.catalog: Catalog = self.warehouse.catalog()
        self.hashes = FileHashes(self.folder, self.folder / SCRATCH / "hashes.json")
        self.settings = replace(self.settings, columns=partial(return_columns, self.folder, self.hashes))
        frequency = self.settings.base.frequency
        if other := next((wave for wave in self.catalog.pointers if not is_wave(wave, frequency)), None):
            raise SettingsError(
                "survey.toml, frequency",
                f"the warehouse holds the wave {other}, which is not {frequency}",
                "restore the frequency, or start a new survey in another folder",
            )

    @property
    def waves(self) -> list[str]:
        """The waves that have any result, in order. Their names sort as they follow each other."""
        return sorted(wave for wave, stages in self.catalog.pointers.items() if stages)

    def seed(self, wave: str) -> int:
        from_name = int(hashlib.sha256(self.settings.base.name.encode()).hexdigest()[:12], 16)
        return next(seed for seed in (self.settings.of(wave).seed, self.catalog.seed, from_name) if seed is not None)

    def needs(self, wave: str, stage: str) -> Needs:
        return self.pipeline.needs(stage, self.settings.of(wave))

    def results(self, wave: str, stages: Sequence[str] | None = None) -> dict[str, StoredResult]:
        pointers = self.catalog.pointers.get(wave, {})
        names = self.pipeline.names if stages is None else stages
        return {stage: self.catalog.results[pointers[stage].result] for stage in names if stage in pointers}

    def files(self, wave: str, needs: Needs) -> dict[str, list[InputFile]]:
        return {
            role: [file for file, waves in self.with_waves(wave, files) if waves is None or wave in waves]
            for role, files in needs.files.items()
        }

    def with_waves(self, wave: str, files: Files) -> list[tuple[InputFile, list[str] | None]]:
        """Each file that matches, with the waves that it has rows for; None if it is this wave's whatever it holds."""
        found = matching(self.folder, files, wave, self.settings.base.frequency)
        described = [self.hashes.describe(*entry) for entry in found.items()]
        return [
            (file, self.hashes.seen(file, files.waves) if files.waves and file.wave != wave else None)
            for file in described
        ]

    @cached_property
    def access(self) -> Access:
        """Who may read every wave's frame, or what stands for it. If those files are gone, the warehouse tells."""
        names: set[str] = set()
        for settings in self.settings.all:
            for files in self.pipeline.needs(self.pipeline.names[0], settings).files.values():
                names.update(matching(self.folder, replace(files, all_waves=True), "", settings.frequency))
        return Access.of([self.folder / name for name in names] or [self.warehouse.path])

    def snapshot(self, wave: str, release: int | None = None) -> Snapshot:
        """The wave's current results under today's settings, whether stale or not; or one of its releases."""
        settings = self.settings.of(wave)
        if release is None:
            return self.view(wave, self.edition(wave, 0, self.pipeline.names), settings=settings)
        releases = {edition.number: edition for edition in self.catalog.releases(wave)}
        if release not in releases:
            fix = (
                f"use one of {', '.join(map(str, releases))}" if releases else f"run `surveywave release {wave}` first"
            )
            raise SettingsError(f"wave {wave}", f"there is no release {release}", fix)
        return self.view(wave, releases[release])

    def basis(self, wave: str) -> Edition:
        """What other waves read of this one: its latest release, else its last figures, else whatever it has.

        While it is revised together with later waves, its last figures come before its release.
        """
        if editions := self.catalog.editions.get(wave):
            return editions[min(editions) if self.is_revising(wave) else max(editions)]
        return self.edition(wave, 0, self.pipeline.names)

    def is_revising(self, wave: str) -> bool:
        """Whether later waves rest on its revision, and not on its release."""
        editions = self.catalog.editions.get(wave, {})
        if wave not in self.catalog.revising or 0 not in editions:
            return False
        return not editions[0].results.items() <= editions[max(editions)].results.items()

    def edition(self, wave: str, number: int, stages: Sequence[str]) -> Edition:
        """The current results of these stages, with the settings of the last of them."""
        stored = self.catalog.pointers.get(wave, {})
        pointers = {stage: stored[stage] for stage in stages if stage in stored}
        latest = max(reversed(pointers.values()), key=lambda pointer: pointer.at, default=None)
        return Edition(
            number,
            results={stage: pointer.result for stage, pointer in pointers.items()},
            inputs={stage: pointer.inputs for stage, pointer in pointers.items()},
            settings=latest.settings if latest else {},
            seed=self.seed(wave),
            versions={},
            at=now().isoformat(),
        )

    def earlier_waves(self, wave: str, role: str, wanted: Sequence[str] | Waves) -> list[str]:
        """The waves that an entry of `Needs.earlier` stands for, oldest first. Each has the first of its stages."""
        window = wanted if isinstance(wanted, Waves) else Waves(wanted, last=1)
        year_ago = role == "year_ago" and not isinstance(wanted, Waves)
        candidates = [str(self.settings.period(wave).year_ago)] if year_ago else reversed(self.waves)
        found = (other for other in candidates if other < wave and window.stages[0] in self.basis(other).results)
        return sorted(islice(found, window.last))

    def as_read_by_others(self, wave: str, stages: Sequence[str] | None = None) -> Snapshot:
        return self.view(wave, self.basis(wave), stages)

    def view(
        self, wave: str, edition: Edition, stages: Sequence[str] | None = None, settings: Settings | None = None
    ) -> Snapshot:
        """An edition's results of these stages, or of all, under its own settings unless others are given."""
        kept = [stage for stage in edition.results if stages is None or stage in stages]
        return Snapshot(
            wave=wave,
            settings=settings or Settings.model_validate(edition.settings),
            wave_seed=edition.seed,
            warehouse=self.warehouse,
            results={stage: self.catalog.results[edition.results[stage]] for stage in kept},
            computed_from={stage: edition.inputs[stage] for stage in kept},
            release=edition.number or None,
        )

    def current_release(self, wave: str) -> int | None:
        """The number of the latest release, if the current results are those of it.

        A later version of surveywave revises nothing by bringing a new stage, or by adding to a stage's result.
        """
        pointers = self.catalog.pointers.get(wave, {})
        for latest in self.catalog.releases(wave)[-1:]:
            held = [name for name in self.pipeline.names[:-1] if name in latest.results and name in pointers]
            if all(self._as_released(name, pointers[name], latest) for name in held):
                return latest.number
        return None

    def _as_released(self, stage: str, pointer: Pointer, release: Edition) -> bool:
        if pointer.result == release.results[stage]:
            return True
        if self.pipeline[stage].cites and pointer.inputs == release.inputs[stage]:
            return True  # the same figures, which now cite a release that came after this one
        if pointer.inputs["method"] == release.inputs[stage]["method"]:
            return False
        then, now = (self.catalog.results[key].tables for key in (release.results[stage], pointer.result))
        return all(
            name in now and then[name].columns.items() <= now[name].columns.items()
            for name in then.keys() & self.pipeline[stage].exports.keys()
        )


def stored_form(settings: Settings) -> dict[str, Any]:
    return settings.model_dump(mode="json", by_alias=True, exclude_unset=True)
