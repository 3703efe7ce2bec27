"""The declaration of the frame stage."""

from surveywave.data_contracts.settings.frame import FrameSettings
from surveywave.data_contracts.settings.survey import Settings
from surveywave.terms import columns_of

from ...engine.stage import Needs, Stage
from ...files.discovery import Files


def needs(settings: Settings) -> Needs:
    if settings.sample.design == "respondents":
        returns = Files(settings.responses.files, many=True, all_waves=settings.responses.period is not None)
        return Needs(settings=["responses"], files={"returns": returns}, seed=False)
    source = settings.frame or settings.sample
    return Needs(
        files={"frame": Files(source.file or "")},
        earlier={"previous": ["frame"]},
        derived={
            "source": source.model_dump(include=set(FrameSettings.model_fields), exclude_defaults=True),
            "register": settings.frame is not None,
            "size": settings.sample.size,
            "numbers": settings.frame_numbers(),
            "categories": sorted({*settings.model_categories(), *columns_of(settings.sample.strata)}),
            "columns": settings.frame_columns(),
            **({"optional": settings.call_records()} if settings.call_records() else {}),
        },
        seed=False,
    )


STAGE = Stage("frame", version=2, after=(), needs=needs, makes=("frame_labels",), exports={"frame": None})
