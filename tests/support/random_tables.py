"""Random tables with awkward text and numbers, written by real writers in random dialects."""

import csv
import io
import random
import re

import pandas as pd
import pyreadstat
import xlsxwriter

from support.saved_files import read
from surveywave.errors import DataError

PIECES = [*"abÅéß€ ,;|\t\"'\n#019.-", '""', "NA", "id", "y", "1,234", "1e5", "TRUE", "{", "\\", "%", "<b>", "&amp;"]
WIDE = ["Ł", "ж", "中", "😀"]
CURRENCIES = ["{}", "{}", "{}", "€{}", "{} €", "{} kr", "CHF {}", "$ {}"]


def random_table(rng, wide=True):
    """id, y and text, with None for a blank; and the decimals that y has."""
    rows, digits = range(rng.choice([1, 2, 5, 12, 70])), rng.randint(0, 4)
    pieces, power = PIECES + WIDE * wide, rng.randint(0, 8)
    # A CSV file's leading apostrophe guards a formula, and is dropped on purpose.
    words = ["".join(rng.choices(pieces, k=rng.randint(0, 6))).strip(" \t\n'") or None for _ in rows]
    numbers = [round(rng.uniform(-0.3, 1) * 10 ** rng.randint(0, power), digits) + 0.0 for _ in rows]
    ids = [rng.choice(["{:01}", "{:04}", "{}E3", "U-{}", "9007199254740993{}"]).format(row) for row in rows]
    return {"id": ids, "y": [None if rng.random() < 0.2 else y for y in numbers], "text": words}, digits


def _header(rng, order):
    return [name if name == "text" else rng.choice([name, name.upper(), f" {name}"]) for name in order]


def _number_writer(rng, digits, decimal, groups):
    marks, money = str.maketrans({",": rng.choice(groups), ".": decimal}), rng.choice(CURRENCIES)
    negative, dashes = rng.choice(["-{}", "-{}", "−{}", "({})"]), digits == 2 and rng.random() < 0.3

    def write(y):
        text = f"{abs(y):,.{digits}f}".translate(marks)
        text = text.removesuffix("00") + "-" if dashes and y > 0 and y % 1 == 0 else text
        return (negative if y < 0 else "{}").format(money.format(text))

    return write


def write_csv(rng, path):
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    table, digits = random_table(rng, wide=encoding != "cp1252")
    delimiter, decimal = rng.choice(",;\t|"), rng.choice(".,")
    # A comma-separated file's 1.234 is assumed to have a decimal point.
    groups = ["", "", " ", "'", *({",", "."} - {decimal, "." if delimiter == "," else ""})]
    number = _number_writer(rng, digits, decimal, groups)
    written = {**table, "y": [rng.choice([None, "NA"]) if y is None else number(y) for y in table["y"]]}
    text, order = io.StringIO(), rng.sample(list(table), 3)
    quoting, end = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), rng.choice(["\n", "\r\n"])
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=end)
    writer.writerows([["Survey of shops, 2026"], []] * rng.randint(0, 1))
    writer.writerow(header := _header(rng, order))
    for row in range(len(table["id"])):
        if row and rng.random() < 0.02:  # another export follows
            order, header = zip(*rng.sample(list(zip(order, header, strict=True)), 3), strict=True)
            writer.writerow(header)
        writer.writerows([[written[name][row] for name in order]] + [[]] * (rng.random() < 0.1))
    content = text.getvalue().replace("−", "-") if encoding == "cp1252" else text.getvalue()
    path.write_bytes(content.encode(encoding))
    return table, {"decimal": decimal, "quotes": True}, {}


def write_xlsx(rng, path):
    table, digits = random_table(rng)
    decimal, order = rng.choice(".,"), rng.sample(list(table), 3)
    number, as_text = _number_writer(rng, digits, decimal, ["", " "]), rng.choice([0, 0, 0.3, 1])
    top, left = rng.choice([0, 0, 3]), rng.choice([0, 0, 2])
    with xlsxwriter.Workbook(path, {"constant_memory": rng.random() < 0.3}) as book:
        sheet, shown = book.add_worksheet(), book.add_format({"num_format": rng.choice(["0", "#,##0.0", "@", '0"%"'])})
        if top:
            sheet.write_string(0, 0, "Survey of shops")
        sheet.write_row(top, left, _header(rng, order))
        for row in range(len(table["id"])):
            for place, name in enumerate(order):
                if (value := table[name][row]) is None:
                    continue
                if name != "y" or rng.random() < as_text:
                    sheet.write_string(top + 1 + row, left + place, number(value) if name == "y" else value)
                else:
                    sheet.write_number(top + 1 + row, left + place, value, shown)
    return table, {"decimal": decimal}, {}


def write_labelled(rng, path):
    table, _ = random_table(rng)
    data = pd.DataFrame({**table, "y": pd.Series(table["y"], dtype=float), "text": [t or "" for t in table["text"]]})
    writer, options = rng.choice(
        [
            (pyreadstat.write_sav, {}),
            (pyreadstat.write_sav, {"compress": True}),
            (pyreadstat.write_sav, {"row_compress": True}),
            (pyreadstat.write_dta, {"version": rng.choice([12, 13, 14, 15])}),
            (pyreadstat.write_xport, {"file_format_version": rng.choice([5, 8])}),
        ]
    )
    writer(data[rng.sample(list(table), 3)], path, **options)
    # The setting is there for a CSV file of the same wave.
    return table, {}, rng.choice([{}, {"encoding": "latin-1"}, {"encoding": "utf-8"}, {"decimal": ","}])


def write_fixed(rng, path):
    table, digits = random_table(rng)
    table["text"] = [text and re.sub("[\t\n]", " ", text) for text in table["text"]]
    in_bytes, lines = rng.random() < 0.5, []
    for unit, y, text in zip(*table.values(), strict=True):
        text = text or ""
        number = "" if y is None else f"{y:.{digits}f}".replace(".", "")
        lines.append(f"{unit:20}{text}{' ' * (40 - len(text.encode() if in_bytes else text))}{number:>14}\r\n")
    path.write_bytes("".join(lines).encode())
    return table, {}, {"layout": {"id": [1, 20], "text": [21, 60], "y": [61, 74, digits]}}


WRITERS = {"csv": write_csv, "xlsx": write_xlsx, "labelled": write_labelled, "fixed": write_fixed}


def read_back(kind, seed, path):
    """Assert that the table comes back, if need be with the settings that the refusals name. Returns those."""
    table, answers, options = WRITERS[kind](random.Random(seed), path)
    asked = []
    while True:
        try:
            got = read(path, **options, **{key: answers[key] for key in asked}).table.to_pydict()
        except DataError as error:
            named = [key for key in answers if f"{key} = " in error.fix and key not in asked]
            assert named and error.where.startswith(path.name), (kind, seed, str(error))
            asked += named
        else:
            got = {name.lower(): values for name, values in got.items()}
            assert got == table, (kind, seed, got, table)
            return asked
