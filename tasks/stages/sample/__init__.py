"""The declaration of the sample stage."""

from surveywave.data_contracts.settings.questions import starred
from surveywave.data_contracts.settings.survey import Settings
from surveywave.errors import SettingsError

from ...engine.snapshot import Snapshot
from ...engine.stage import Needs, Stage
from ...files.discovery import Files


def needs(settings: Settings) -> Needs:
    sample = settings.sample
    listing = sample.file or (settings.frame.file if settings.frame and sample.design == "census" else None)
    # A list that is itself a file of returns grows with them, and is no draw to keep.
    of_returns = listing is not None and starred(settings.responses.files, listing) is not None
    return Needs(
        settings=["sample"],
        tables=["frame"],
        files={"sample": Files(sample.file)} if sample.file and settings.frame else {},
        earlier={"previous": ["sample"]},
        derived={"has_frame": settings.frame is not None, "frame_file": (settings.frame or sample).file}
        | ({"of_returns": True} if of_returns else {}),
    )


def _check_redraw(wave: Snapshot, released: bool) -> None:
    if released or wave.done("responses") or wave.has("follow_up"):
        what = "returns are loaded, so its sample has gone to the field and cannot be redrawn"
        raise SettingsError(f"wave {wave.wave}", what, f"keep it; `surveywave reserve {wave.wave} --n N` adds units")


def _check_reserve(wave: Snapshot, released: bool) -> None:
    if wave.has("follow_up"):
        what = "the follow-up is drawn, and added units would have had no chance of being in it"
        raise SettingsError(f"wave {wave.wave}", what, "in later waves, release the reserve before the follow-up")
    if not wave.done("sample"):
        raise SettingsError(f"wave {wave.wave}", "no sample is drawn yet", f"run `surveywave run {wave.wave}` first")


STAGE = Stage(
    "sample",
    version=2,
    after=("frame",),
    needs=needs,
    makes=("population", "sample_frame", "quadratic_form", "burden", "panels", "panel_chances", "panel_cells"),
    exports={"sample": None, "strata": None},
    frozen=True,
    identity=("sample", ("id", "design_weight")),
    requests={"redraw": _check_redraw, "reserve": _check_reserve},
)
