"""The values that are open for review, as the terminal names them. No note or report may name a unit."""

from pathlib import Path

from surveywave.tasks.engine.outputs import OUTPUT, versions_of
from surveywave.tasks.pipeline import open_survey
from surveywave.tasks.stages.editing import WORKBOOK

from ..wording import counted
from .terminal import plain, say, shown

SHOWN = 5


def show_review(folder: Path, wave: str, listing: bool) -> None:
    """Warn of a workbook whose decisions do not count yet; and with `listing`, name the worst open values."""
    found = versions_of(folder / OUTPUT / wave, WORKBOOK)
    if not found or (len(found) == 1 and not listing):
        return
    state = open_survey(folder)
    stored = state.snapshot(wave)
    if not stored.has("review"):
        return
    current = stored.results["editing"].files.get(WORKBOOK)
    kept = [path for path in found if state.hashes.describe(f"{OUTPUT}/{wave}/{path.name}").sha256 != current]
    newest = next((path for path in found if path not in kept), found[0])
    for path in kept:
        text = (
            f"  {shown(path)} has decisions that are in no manual file, so they do not count yet, and it was left as "
            f"it is. Save it where `manual` in [responses] looks, or delete it. The new list is {newest.name}."
        )
        say(plain(text, "yellow"))
    if not listing or not (count := stored.stored("doubted").rows):
        return
    say(f"  To review: {counted(count, 'value')}, in {shown(newest)}")
    for row in [row for row in stored.arrow("review").to_pylist() if row["state"] == "open"][:SHOWN]:
        unit = row["id"] + (f", member {row['member']}" if row.get("member") else "")
        moves = f"; moves a figure by {row['effect']:+.1%}" if row["effect"] else ""
        say("    ", plain(unit, "bold"), f"  {row['variable']} {row['used']:,.10g}: {row['why']}{moves}")
    if count > SHOWN:
        say(f"    and {count - SHOWN:,} more")
