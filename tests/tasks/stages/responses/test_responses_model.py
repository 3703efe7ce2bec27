"""The stage against a plain model that applies the rules one row at a time."""

import random
from collections import Counter

import pytest

from support.returns import counts, load, rows, survey
from surveywave.data_contracts.settings.responses import OUTCOMES, RESPONDED

UNITS = [f"u{number:02}" for number in range(30)]
STATUSES = ["complete"] * 6 + list(OUTCOMES)


def random_files(rng, members, dated):
    """Lists of (id, member, status, day, y), with no conflict within a file."""
    files = []
    for _ in range(5):
        file = []
        for unit in rng.sample([*UNITS, "stranger"], 18):
            for day in rng.sample(range(1, 5), rng.randint(1, 2)) if dated else [0]:
                whole = not members or rng.random() < 0.25
                for member in [""] if whole else rng.sample("123", rng.randint(1, 3)):
                    status = rng.choice(OUTCOMES[2:] if members and whole else STATUSES)
                    file.append((unit, member, status, day, rng.choice([None, -1, *range(5)])))
        file += rng.sample(file, 2)
        files.append(rng.sample(file, len(file)))
    return [*files, files[0]]


def unit_outcome(statuses):
    eligible = set(statuses) - {"ineligible"}
    if eligible & set(RESPONDED):
        return "complete" if eligible == {"complete"} else "partial"
    return next((name for name in ("refusal", "other", "noncontact", "unknown") if name in eligible), "ineligible")


def model(files, dated):
    """The rows of `responses`, the reconciliation, and the rows of `loads`."""
    tally, queue = Counter(rows=sum(map(len, files)), repeated=len(files[-1])), []
    for number, file in enumerate(files[:-1], 1):
        for place, row in enumerate(file):
            unit, member, status, day, y = row
            checked = status in RESPONDED or (member and status != "ineligible")
            good = unit in UNITS and not (y == -1 and checked)
            if unit in UNITS and row in file[:place]:
                tally["repeated"] += 1
                continue
            tally["replaced" if good else "rejected"] += 1
            queue.append((day, number, unit, member, status, y, good))
    people, whole, heard, by_batch = {unit: {} for unit in [*UNITS, "stranger"]}, {}, set(), {}
    for day, number, unit, member, status, y, good in sorted(queue, key=lambda row: row[:4]):
        if good and member:
            people[unit][member] = (status, y, True)
            whole.pop(unit, None)
        elif good:
            whole[unit] = (status, y)
        elif member and status != "ineligible":
            people[unit].setdefault(member, ("other", None, False))
        heard |= {unit} if good else set()
        if unit in heard:
            outcome = whole[unit][0] if unit in whole else unit_outcome(said[0] for said in people[unit].values())
            by_batch.setdefault(unit, {})[day if dated else number] = outcome
    responses, loads = [], []
    for unit in UNITS:
        outcome = None
        for batch, now in by_batch.get(unit, {}).items():
            loads += [(unit, batch, now)] if now != outcome else []
            outcome = now
        if unit not in heard:
            responses.append((unit, None, "noncontact", None))
        elif unit in whole:
            responses.append((unit, None, *whole[unit]))
            tally["used"] += 1
        else:
            for member, (status, y, real) in sorted(people[unit].items()):
                responses += [(unit, member, outcome, y)] if status != "ineligible" or status == outcome else []
                tally["used"] += real
    tally["replaced"] -= tally["used"]
    return responses, dict(tally), loads


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("members", [False, True])
def test_the_stage_agrees_with_the_model(tmp_path, members, dated, seed):
    files = random_files(random.Random(seed), members, dated)
    settings = 'status = "s"\nmax_rejected = 1\n' + 'member = "p"\n' * members + 'received = "at"\n' * dated
    survey(tmp_path, settings, 'y = { type = "number", min = 0 }', UNITS)
    texts = {
        f"b{number + 7}": "id,p,s,at,y "
        + " ".join(f"{u},{p},{s},2026-02-0{day},{'' if y is None else y}" for u, p, s, day, y in file)
        for number, file in enumerate(files)
    }
    wave = load(tmp_path, **texts)
    responses, tally, loads = model(files, dated)
    table = wave.table("responses")
    assert rows(table if members else table.assign(member=None), "id", "member", "outcome", "y") == responses
    assert counts(wave) == tally
    assert rows(wave.table("loads"), "id", "batch", "outcome") == loads
