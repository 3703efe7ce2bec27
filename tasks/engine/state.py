"""A survey's folder as it stands: settings, input files and stored results. Reading it needs no numerical library."""

import hashlib
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from surveywave.data_contracts.settings.loading import load_settings
from surveywave.data_contracts.settings.survey import Settings
from surveywave.data_contracts.waves import is_wave
from surveywave.errors import SettingsError

from ..files.discovery import FileHashes, InputFile, matching
from ..pipeline import NAMES
from ..warehouse.records import Catalog, Edition, StoredResult
from ..warehouse.store import Warehouse
from .snapshot import Snapshot
from .stage import Needs

if TYPE_CHECKING:
    from .batches import Runner

SCRATCH = ".surveywave"  # the lock and the cache of file hashes


def now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)


class SurveyState:
    """With `rehearsal`, stages can run as usual but their results stay in memory, and nothing is written."""

    def __init__(self, folder: Path | str, rehearsal: bool = False) -> None:
        self.folder = Path(folder).resolve()
        self.rehearsal = rehearsal
        self.cluster: Runner | None = None  # where a flow has stages compute their batches
        self.settings = load_settings(self.folder)
        self.warehouse = Warehouse(self.folder)
        self.catalog: Catalog = self.warehouse.catalog()
        self.hashes = FileHashes(self.folder, self.folder / SCRATCH / "hashes.json")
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

    def results(self, wave: str, stages: Sequence[str] = NAMES) -> dict[str, StoredResult]:
        pointers = self.catalog.pointers.get(wave, {})
        return {stage: self.catalog.results[pointers[stage].result] for stage in stages if stage in pointers}

    def files(self, wave: str, needs: Needs) -> dict[str, list[InputFile]]:
        frequency = self.settings.base.frequency
        return {
            role: [self.hashes.describe(*found) for found in matching(self.folder, files, wave, frequency).items()]
            for role, files in needs.files.items()
        }

    def snapshot(self, wave: str, release: int | None = None) -> Snapshot:
        """The wave's current results under today's settings, whether stale or not; or one of its releases."""
        settings = self.settings.of(wave)
        if release is None:
            results = self.results(wave)
            return Snapshot(
                wave=wave, settings=settings, seed=self.seed(wave), warehouse=self.warehouse, results=results
            )
        releases = {edition.number: edition for edition in self.catalog.releases(wave)}
        if release not in releases:
            fix = (
                f"use one of {', '.join(map(str, releases))}" if releases else f"run `surveywave release {wave}` first"
            )
            raise SettingsError(f"wave {wave}", f"there is no release {release}", fix)
        return self._frozen(wave, releases[release])

    def basis(self, wave: str) -> Edition:
        """What other waves read of this one: its latest release, else its last estimates, else whatever it has."""
        if editions := self.catalog.editions.get(wave):
            return editions[max(editions)]
        return self.edition(wave, 0, NAMES)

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

    def earlier_wave(self, wave: str, role: str, stage: str) -> str | None:
        """The wave that `previous` or `year_ago` stands for, if it has a result of the stage."""
        candidates = reversed(self.waves) if role == "previous" else [str(self.settings.period(wave).year_ago)]
        return next((other for other in candidates if other < wave and stage in self.basis(other).results), None)

    def as_read_by_others(self, wave: str, stages: Sequence[str] = NAMES) -> Snapshot:
        return self._frozen(wave, self.basis(wave), stages)

    def earlier(self, wave: str, stages_by_role: Mapping[str, Sequence[str]]) -> dict[str, Snapshot]:
        found = {role: self.earlier_wave(wave, role, stages[0]) for role, stages in stages_by_role.items()}
        return {role: self.as_read_by_others(other, stages_by_role[role]) for role, other in found.items() if other}

    def _frozen(self, wave: str, edition: Edition, stages: Sequence[str] = NAMES) -> Snapshot:
        return Snapshot(
            wave=wave,
            settings=Settings.model_validate(edition.settings),
            seed=edition.seed,
            warehouse=self.warehouse,
            results={stage: self.catalog.results[key] for stage, key in edition.results.items() if stage in stages},
            release=edition.number or None,
        )


def stored_form(settings: Settings) -> dict[str, Any]:
    return settings.model_dump(mode="json", by_alias=True, exclude_unset=True)
