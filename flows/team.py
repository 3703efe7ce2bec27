"""Whether Prefect's own settings name a team's server.

They are read here as Prefect reads them, since the built-in server has to be started before Prefect is imported.
"""

import os
import re
import tomllib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from surveywave.errors import BusyError

URL = "PREFECT_API_URL"
_DOTENV = re.compile(rf"""^\s*(?:export\s+)?{URL}\s*=[ \t]*["']?([^\s"'#]*)""", re.MULTILINE)


@dataclass(frozen=True)
class TeamServer:
    named_in: str
    environment: dict[str, str]  # its address, and the rest of the API's settings in a profile

    def require(self) -> None:
        """For use once Prefect has these settings."""
        from prefect.client.orchestration import get_client

        with get_client(sync_client=True) as client:
            try:
                client.api_version()
            except Exception as error:
                raise BusyError(
                    self.named_in,
                    f"the Prefect server there does not answer, or refuses the login ({type(error).__name__})",
                    f"start it, check PREFECT_API_AUTH_STRING, or remove {URL} to use the built-in server",
                ) from error


def team_server() -> TeamServer | None:
    """The first source that has an address decides. An empty address stands for the built-in server."""
    name, profile = _active_profile()
    sources = {
        URL: os.environ.get(URL),
        ".env": next(reversed(_DOTENV.findall(_text(Path(".env")))), None),
        "prefect.toml": _value(Path("prefect.toml"), "api", "url"),
        "pyproject.toml": _value(Path("pyproject.toml"), "tool", "prefect", "api", "url"),
        f"the Prefect profile {name}": profile.get(URL),
    }
    where, url = next(((where, url) for where, url in sources.items() if url is not None), ("", ""))
    if not url:
        return None
    own = {
        key: str(value) for key, value in profile.items() if key.startswith("PREFECT_API_") and url == profile.get(URL)
    }
    return TeamServer(where, {key: value for key, value in own.items() if key not in os.environ} | {URL: str(url)})


def _active_profile() -> tuple[str, dict[str, Any]]:
    home = os.environ.get("PREFECT_HOME") or os.path.expanduser("~/.prefect")  # noqa: PTH111
    path = Path(os.environ.get("PREFECT_PROFILES_PATH") or Path(home, "profiles.toml"))
    name = os.environ.get("PREFECT_PROFILE") or _value(path, "active") or ""
    return name, _value(path, "profiles", name) or {}


def _text(path: Path) -> str:
    with suppress(OSError, UnicodeError):
        return path.read_text(encoding="utf-8")
    return ""


def _value(path: Path, *keys: str) -> Any:
    with suppress(tomllib.TOMLDecodeError, KeyError, TypeError):
        found = tomllib.loads(_text(path))
        for key in keys:
            found = found[key]
        return found
    return None
