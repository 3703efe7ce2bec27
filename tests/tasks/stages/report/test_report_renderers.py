import io
import json
import re

import matplotlib
import openpyxl
import pytest

from surveywave.tasks.documents import cells
from surveywave.tasks.documents.cells import Cell
from surveywave.tasks.documents.charts import svg
from surveywave.tasks.documents.content import Chart, Document, Section, Table, to_json
from surveywave.tasks.documents.page import PAGE_ROWS, to_html
from surveywave.tasks.documents.workbook import to_xlsx

LABELS = ["=1+1", "<script>alert(1)</script>", "$a_b$ 北京", "http://example.org"]
KINDS = ["lines", "dots", "bars", "columns"]


def table(values=(12_345_678, 2_345_678, 345_678, None), key="levels"):
    rows = [
        (Cell(label), *[cells.CONFIDENTIAL] * 3)
        if value is None
        else (Cell(label), *(cells.supported(value * part, abs(value) / 50) for part in (1, 0.96, 1.04)))
        for label, value in zip(LABELS, values, strict=False)
    ]
    return Table(key, "Levels", ("Domain", "Estimate", "Lower", "Upper"), rows, scaled=("Estimate", "Lower", "Upper"))


def chart(kind, **options):
    return Chart(kind, "A finding", table(**options), ["Estimate"], ("Lower", "Upper"))


def document(*blocks):
    return Document("Quality report", "Shops", "March 2026", [Section("one", "One", blocks)])


def test_the_three_formats_show_the_same_figures():
    content = document(table())
    page = to_html(content).decode()
    assert "thousands" in page
    assert all(f"<td>{shown}" in page for shown in ("12,350", "2,346", "345.7"))
    assert "x confidential" in page
    rows = json.loads(to_json(content))["sections"]["one"]["tables"]["levels"]["rows"]
    assert [row["estimate"] for row in rows] == [12_350_000, 2_346_000, 345_700, "x"]
    sheet = openpyxl.load_workbook(io.BytesIO(to_xlsx(content)))["Levels"]
    assert [cell.value for cell in sheet["B"][4:]] == [12_350_000, 2_346_000, 345_700, "x"]


def test_labels_stay_text():
    content = document(chart("dots"))
    page = to_html(content).decode()
    assert "<script" not in page
    assert "$a_b$ 北京</text>" in page
    sheet = openpyxl.load_workbook(io.BytesIO(to_xlsx(content)))["Levels"]
    assert [(cell.value, cell.data_type, cell.hyperlink) for cell in sheet["A"][4:]] == [
        (label, "s", None) for label in LABELS
    ]


def test_bytes_repeat_whatever_the_users_matplotlib_style():
    content = document(*(chart(kind, key=kind) for kind in KINDS))
    first = to_html(content), to_xlsx(content)
    with matplotlib.rc_context({"lines.linewidth": 9, "font.size": 30, "axes.facecolor": "red"}):
        assert (to_html(content), to_xlsx(content)) == first
    ids = re.findall(rb' id="([^"]+)"', first[0])
    assert len(ids) == len(set(ids))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("values", [(None, None), (0, 0), (5,), (-3e12, 4e-9)])
def test_a_chart_of_awkward_values_is_still_drawn(kind, values):
    drawing = svg(chart(kind, values=values))
    assert drawing.startswith("<svg")
    assert not re.search(r"\b(nan|inf)\b", drawing)


def test_a_very_long_table_is_cut_on_the_page_only_and_says_so():
    long = Table("long", "Long", ("Row", "Value"), [(Cell(f"row {n}"), cells.number(n)) for n in range(PAGE_ROWS + 5)])
    page = to_html(document(long)).decode()
    assert f"row {PAGE_ROWS - 1}<" in page
    assert f"row {PAGE_ROWS}<" not in page
    assert "the workbook has them all" in page
    assert openpyxl.load_workbook(io.BytesIO(to_xlsx(document(long))))["Long"].max_row == PAGE_ROWS + 5 + 4


def test_sheets_get_distinct_legal_names():
    keys = ["history", "a/b:c", "a b c", "x" * 40]
    book = openpyxl.load_workbook(io.BytesIO(to_xlsx(document(*(table(key=key) for key in keys)))))
    assert book.sheetnames == ["Contents", "History 2", "A b c", "A b c 2", "X" + "x" * 25]


def test_a_ragged_table_is_refused():
    with pytest.raises(ValueError, match="does not have 2 cells"):
        Table("ragged", "Ragged", ("A", "B"), [(Cell("a"),)])
