"""The report stage."""

from surveywave.tasks.report.content import Document, Section, Text, to_json
from surveywave.tasks.report.page import to_html
from surveywave.tasks.report.wave import Wave
from surveywave.tasks.report.workbook import to_xlsx
from surveywave.tasks.snapshot import Inputs
from surveywave.tasks.stage import Result


def compute(inputs: Inputs) -> Result:
    wave = Wave(inputs)
    states = [Text(f"{stage.name}: {stage.state}") for stage in wave.record.stages]
    document = Document("Quality report", wave.settings.name, wave.name(), [Section("record", "Record", states)])
    files = {"report.html": to_html(document), "report.json": to_json(document), "report.xlsx": to_xlsx(document)}
    return Result(facts={"wave": inputs.wave, "verdict": "Review", "reasons": []}, files=files)
