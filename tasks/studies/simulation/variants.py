"""The settings that are simulated: the survey's own under the command's options, and those to compare them with."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from surveywave.data_contracts.settings import loading
from surveywave.data_contracts.settings.survey import Settings
from surveywave.errors import SettingsError

from ...engine.state import stored_form

_OF_ANY_MECHANISM = ("persistence", "follow_up_rate")


def with_options(settings: Settings, options: Mapping[str, Any]) -> Settings:
    """`options` has the keys of [simulate]. Another mechanism sets aside the keys of the file's."""
    if not options:
        return settings
    raw = stored_form(settings)
    simulate = raw.setdefault("simulate", {})
    if options.get("response", {}).get("mechanism") not in (None, settings.simulate.response.mechanism):
        kept = simulate.get("response", {})
        simulate["response"] = {key: kept[key] for key in _OF_ANY_MECHANISM if key in kept}
    for key, value in options.items():
        simulate[key] = simulate.get(key, {}) | value if isinstance(value, dict) else value
    return loading.validated(raw, "the options of simulate")


def compared_settings(path: Path, wave: str, own: Settings) -> Settings:
    """A file with a `name` is a whole survey.toml. Any other changes the survey's own, as [from] does."""
    if not path.is_file() or path.stat().st_size > loading.MAX_BYTES:
        raise SettingsError(f"--compare {path}", "there is no such file of settings", "name a TOML file")
    try:
        text = loading.decoded(path.read_bytes())
        if "name" in (raw := loading.read_toml(text)):
            other = loading.parse_settings(text).of(wave)
        else:
            other = loading.validated(loading.overridden(stored_form(own), raw, loading.FILE), loading.FILE)
    except SettingsError as error:
        raise SettingsError(error.where.replace(loading.FILE, str(path)), error.what, error.fix) from None
    if "simulate" in raw and "name" not in raw:
        raise _other_population(str(path), "[simulate]")
    require_same_population(other, own, str(path))
    return other


def require_same_population(other: Settings, own: Settings, where: str) -> None:
    """`other` may leave variables out, and treat or derive them differently."""
    ours, theirs = (
        {name: (v.type, v.applies_to) for name, v in settings.variables.items() if not v.source}
        for settings in (own, other)
    )
    differences = {
        "[frame]": other.frame != own.frame,
        "frequency": other.frequency != own.frequency,
        "[responses] member": other.responses.member != own.responses.member,
        "[variables]": any(ours.get(name) != asked for name, asked in theirs.items()),
    }
    if different := [name for name, differs in differences.items() if differs]:
        raise _other_population(where, different[0])


def _other_population(where: str, setting: str) -> SettingsError:
    what = f"it changes {setting}, and so the population or its response, which a simulation holds fixed"
    return SettingsError(where, what, "simulate each by itself")
