"""Fuzzing of the reader's own parsers: no crash, no hang, and no change that goes unsaid.

Usage: python benchmarks/fuzz_files.py [CASES] [FIRST_SEED]

Each target gets CASES seeded cases, and each finding is printed with its seed.
"""

import csv
import io
import random
import re
import sys
import tempfile
import time
import traceback
import zipfile
from collections import Counter
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path

import pandas as pd

from surveywave.errors import DataError
from surveywave.tasks.stages.responses.dates import read_received, wave_of
from surveywave.tasks.stages.responses.file_order import FileOrder

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.random_tables import WRITERS, read_back
from support.saved_files import read

HANG_SECONDS = 2
SPLINTERS = [b'"', b'""', b",", b";", b"\t", b"\n", b"\r", b" ", b"\0", b"\xff", b"\xc3", b"\xef\xbb\xbf", b"'", b"-"]
SPLINTERS += [b"id", b"y", b"{", b"[", b"<", b">", b"/", b"9" * 400, b" " * 3000, b'="', b"sep=", b"\x1a", b"1e999"]
OPTIONS = [{"quotes": False}, {"quotes": True}, {"skip_rows": [2, -1]}, {"encoding": "utf-16"}, {"delimiter": " "}]
OPTIONS += [{"columns": ["id", "y"]}, {"encoding": "shift_jis"}, {"missing": ["NA", -9]}, {"thousands": " "}, *[{}] * 9]


def mutated(rng: random.Random, data: bytes) -> bytes:
    for _ in range(rng.choice([1, 1, 2, 5, 20])):
        at = rng.randrange(len(data) + 1)
        end = min(len(data), at + rng.choice([0, 0, 1, 1, 8, 200]))
        data = data[:at] + rng.choice([b"", rng.choice(SPLINTERS), rng.randbytes(1), data[at:end] * 3]) + data[end:]
    return data


def round_trip(seed: int, path: Path) -> bool:
    """A table from a real writer comes back equal, with the settings that a refusal names."""
    return not read_back(random.Random(seed).choice(["csv", "csv", *WRITERS]), seed, path)


def damaged_text(seed: int, path: Path) -> bool:
    """CSV, fixed width and JSON with random damage, under random settings."""
    rng = random.Random(seed)
    table, _, options = WRITERS[rng.choice(["csv", "csv", "fixed"])](rng, path)
    if rng.random() < 0.2:
        pd.DataFrame(table).to_json(path, orient="records", lines=rng.random() < 0.5)
    read(path, mutated(rng, path.read_bytes()), bad_numbers="keep", **options | rng.choice(OPTIONS))
    return True


def damaged_workbook(seed: int, path: Path) -> bool:
    rng = random.Random(seed)
    WRITERS["xlsx"](rng, path)
    with zipfile.ZipFile(path) as old:
        members = {name: old.read(name) for name in old.namelist()}
    part = rng.choice(["xl/worksheets/sheet1.xml"] * 4 + ["xl/styles.xml", "xl/workbook.xml", None])
    with zipfile.ZipFile(path, "w") as new:
        for name, data in members.items():
            new.writestr(name, mutated(rng, data) if name == part else data)
    read(path, None if part else mutated(rng, path.read_bytes()), bad_numbers="keep")
    return True


def stray_marks(seed: int, path: Path) -> bool:
    """Rows written with no quoting, whose remarks have quotation marks: every row is read with its own number."""
    rng = random.Random(seed)
    delimiter, order = rng.choice(",;\t|"), rng.sample(["id", "y", "a", "b"], 4)
    remarks = ["", '"Old mill', 'pipes 12"', '"Best" buy', '"', '""', '"quoted"', *["none"] * rng.randint(0, 200)]
    rows = [{"id": f"u{n}", "y": str(n), "a": rng.choice(remarks), "b": rng.choice(remarks)} for n in range(30)]
    lines = [delimiter.join(order), *(delimiter.join(row[name] for name in order) for row in rows)]
    table = read(path, "\n".join(lines)).table
    assert table.select(["id", "y"]).to_pylist() == [{"id": f"u{n}", "y": n} for n in range(30)]
    return True


def against_csv(seed: int, path: Path) -> bool:
    """Whatever is read of random quotes and delimiters with no note, Python's strict parser reads alike or refuses."""
    rng = random.Random(seed)
    cells = ["a", "b", "", '"', '""', '"a,b"', '"a\nb"', '"a""b"', 'a"b', ",", "\n", *"aaabbb"]
    text = "id,p,q\n" + "".join(",".join(rng.choices(cells, k=3)) + "\n" for _ in range(rng.randint(1, 4)))
    loaded = read(path, text, numbers=[])
    try:
        theirs = [[cell.strip() or None for cell in row] for row in csv.reader(io.StringIO(text), strict=True)]
    except csv.Error:
        return True
    theirs = [row[:3] for row in theirs[1:] if any(row)]
    assert loaded.notes or [[*row.values()] for row in loaded.table.to_pylist()] == theirs, text
    return True


def numbers(seed: int, path: Path) -> bool:
    """Random text that is read as a number has its own digits and sign, and the declared decimal mark."""
    rng = random.Random(seed)
    decimal, letters = rng.choice(".,"), [*"0123456789" * 2, *".,.,", *rng.sample("-+e (')%k€–:_x", 3)]
    texts = ["".join(rng.choices(letters, k=rng.randint(1, 7))) for _ in range(rng.choice([1, 1, 40]))]
    rows = "".join(f"u{row}|{text}\n" for row, text in enumerate(texts))
    loaded = read(path, f"id|y\n{rows}", decimal=decimal, bad_numbers="keep")
    for text, number in zip(texts, loaded.table["y"].to_pylist(), strict=True):
        if number is None:
            continue
        digits, _, power = text.partition("e")
        whole, _, part = (re.sub(r"\D", "", side) for side in digits.partition(decimal))
        exponent = min(400, max(-400, int(re.sub("[ €]", "", power) or 0)))
        expected = int(whole + part) * Fraction(10) ** (exponent - len(part))
        negative = bool(re.search(r"^[ '€]*[-–(]|\d-[ €]*$", text))
        assert number == float(-expected if negative else expected), (text, number)
    return True


def dates(seed: int, path: Path) -> bool:
    """Dates in columns and in files' names. A day that is read has only numbers that the text has."""
    rng = random.Random(seed)
    pieces = ["2026", "26", "02", "2", "13", "31", "00", "Feb", "T", "Z", "+01:00", "10:15", "Q", "W", *"--//.. _"]
    texts = ["".join(rng.choices(pieces, k=rng.randint(1, 7))).strip() or "x" for _ in range(3)]
    texts += [rng.choice("-/.").join(rng.choices(pieces[:7], k=3))]
    order = FileOrder(texts)
    assert sorted(order.sorted(texts)) == sorted(texts)
    order.day(texts[3])
    order.evidently_before(*texts[:2])
    for frequency in ("monthly", "quarterly", "weekly", "yearly"):
        wave_of(texts[0], frequency)
    found = read_received(pd.Series(texts[rng.randrange(4) :], dtype="str"), rng.choice([None, True, False]), "returns")
    for text, day in zip(texts[::-1], found.day[::-1], strict=False):
        assert pd.isna(day) or all(part.lstrip("0") in text.replace("Feb", "2") for part in day[-8:].split("-")), text
    return True


TARGETS: list[Callable[[int, Path], bool]] = [
    round_trip,
    damaged_text,
    damaged_workbook,
    stray_marks,
    against_csv,
    numbers,
    dates,
]


def main(cases: int = 3000, first: int = 0) -> int:
    print("| target | cases | read | refused | findings | slowest, CPU s |\n|---|---|---|---|---|---|")
    findings = 0
    with tempfile.TemporaryDirectory() as folder:
        for target in TARGETS:
            counts, slowest = Counter[str](), 0.0
            for seed in range(first, first + cases):
                start = time.process_time()
                try:
                    result = "read" if target(seed, Path(folder) / "returns") else "refused"
                except DataError:
                    result = "refused"
                except Exception:
                    result = "findings"
                    if counts[result] < 3:
                        print(target.__name__, seed, traceback.format_exc(-2)[-900:], file=sys.stderr)
                slowest = max(slowest, spent := time.process_time() - start)
                counts["findings" if spent > HANG_SECONDS else result] += 1
            findings += counts["findings"]
            row = [cases, counts["read"], counts["refused"], counts["findings"]]
            print(f"| {target.__name__} | {' | '.join(f'{count:,}' for count in row)} | {slowest:.2f} |", flush=True)
    return int(findings > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3])))
