"""What the sample stage reads."""

from surveywave.data_contracts.settings.survey import Settings

from ...engine.stage import Files, Needs, Stage


def needs(settings: Settings) -> Needs:
    sample = settings.sample
    return Needs(
        settings=["sample"],
        tables=["frame"],
        files={"sample": Files(sample.file)} if sample.file and settings.frame else {},
        earlier={"previous": ["sample"]},
        derived={"has_frame": settings.frame is not None, "frame_file": (settings.frame or sample).file},
    )


STAGE = Stage("sample", version=1, after=("frame",), needs=needs)
