"""Stages in the order in which they run, with the check that their declarations fit together."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from surveywave.data_contracts.settings.survey import Settings
from surveywave.errors import SettingsError

from .stage import Needs, Stage, Waves


class BadDeclaration(ValueError):
    """A fault in a stage's declaration, which no survey's files or settings can cause."""


class Pipeline:
    def __init__(self, stages: Iterable[Stage]) -> None:
        given = list(stages)
        self.names = [stage.name for stage in given]
        self.stages: dict[str, Stage] = {}
        self._upstream: dict[str, list[str]] = {}
        self.makers: dict[str, str] = {}  # the stage of each table
        for stage in given:
            after = (*stage.after, *(other.name for other in given if stage.name in other.before))
            _refuse(stage, "comes after", set(after) - self.stages.keys(), "is no earlier stage")
            _refuse(stage, "comes before", set(stage.before) - set(self.names), "is no stage")
            _refuse(stage, "makes", stage.tables & self.makers.keys(), "another stage makes too")
            waits_for = {earlier for parent in after for earlier in (parent, *self._upstream[parent])}
            self._upstream[stage.name] = [name for name in self.stages if stage.closing or name in waits_for]
            self.stages[stage.name] = replace(stage, after=after)
            self.makers |= dict.fromkeys(stage.tables, stage.name)
        (self.anchor,) = (stage.name for stage in given if stage.anchor)
        if [stage.name for stage in given if stage.closing] != self.names[-1:]:
            raise BadDeclaration("the last stage, and no other, must be the closing one")
        self.closing = self.names[-1]
        self.exports = {table: stage.name for stage in given for table in stage.exports}

    def __getitem__(self, name: str) -> Stage:
        return self.stages[name]

    def __iter__(self) -> Iterator[Stage]:
        return iter(self.stages.values())

    def named(self, name: str) -> Stage:
        """The stage that a user means."""
        if (spelt := name.replace("_", "-")) not in self.stages:
            raise SettingsError(f"stage {name[:40]!r}", "there is no such stage", f"use one of {', '.join(self.names)}")
        return self.stages[spelt]

    def upstream(self, name: str) -> list[str]:
        """Every stage that this one waits for, directly or not, in order. The closing stage rests on all."""
        return self._upstream[name]

    def until(self, name: str | None) -> list[str]:
        return self.names[: self.names.index(self.named(name).name) + 1] if name else self.names

    def asked(self, request: str) -> Stage:
        return next(stage for stage in self if request in stage.requests)

    def needs(self, name: str, settings: Settings) -> Needs:
        """What the stage reads under these settings. A need that nothing can meet is refused."""
        stage, upstream = self[name], self.upstream(name)
        needs = stage.needs(settings)
        unmade = {table for table in needs.tables if self.makers.get(table) not in upstream}
        _refuse(stage, "needs the table", unmade, "no stage before it makes")
        _refuse(stage, "needs the facts of", set(needs.facts) - set(upstream), "is no stage before it")
        elsewhere = {*needs.releases}
        for role, wanted in needs.earlier.items():
            elsewhere.update(wanted.stages if isinstance(wanted, Waves) else wanted)
            if not isinstance(wanted, Waves):
                _refuse(stage, "needs the wave", {role} - {"previous", "year_ago"}, "is neither previous nor year_ago")
        _refuse(stage, "needs earlier results of", elsewhere - self.stages.keys(), "is no stage")
        return needs


def _refuse(stage: Stage, does: str, names: set[str], why: str) -> None:
    if names:
        raise BadDeclaration(f"the stage {stage.name} {does} {min(names)!r}, which {why}")
