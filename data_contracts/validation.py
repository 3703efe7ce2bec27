"""Running a suite through great-expectations, at a cost that grows no faster than the table."""

import logging
import re
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any
from unittest import mock

import duckdb
import great_expectations as gx
import pandas as pd
import pyarrow as pa
from great_expectations.data_context.types.base import ProgressBarsConfig
from great_expectations.execution_engine import pandas_execution_engine
from great_expectations.expectations.expectation import Expectation

from surveywave.errors import EXAMPLES_SHOWN, DataError, SettingsError

from .suites.rule import Rule

CHUNK_ROWS = 500_000
_ROW_BY_ROW = re.compile(r"(column_values?|column_pair_values|multicolumn|select_column_values)_.*")
_NEEDS_ALL_ROWS = re.compile(r".*(_be_unique|increasing|decreasing|z_scores.*|_type|_type_list)")
_UNIQUE = ("column_values_to_be_unique", "compound_columns_to_be_unique")
_TURN = threading.Lock()

# Its log is chatty, and may quote values.
logging.getLogger("great_expectations").addHandler(logging.NullHandler())
logging.getLogger("great_expectations").propagate = False


@dataclass(frozen=True)
class Verdict:
    rule: Rule
    passed: bool
    unexpected: int | None = None
    rows: pa.Table | None = None  # the offending ones
    unchecked: bool = False  # a column is missing, or of a type that the expectation cannot take

    def sentence(self) -> str:
        count = (
            f"{self.unexpected:,} {'row breaks' if self.unexpected == 1 else 'rows break'}" if self.unexpected else ""
        )
        how = "a missing or wrongly typed column breaks" if self.unchecked else count or "the table breaks"
        return f"In {self.rule.table}, {how} the rule that {self.rule.says}"

    def examples(self) -> list[str]:
        if self.rows is None or self.rule.label not in self.rows.column_names:
            return []
        return [str(label) for label in self.rows[self.rule.label].unique()[:EXAMPLES_SHOWN].to_pylist()]


def validate(rules: Sequence[Rule], tables: Mapping[str, pa.Table]) -> list[Verdict]:
    """Every rule's verdict, in the order of the rules."""
    verdicts: dict[int, Verdict] = {}
    groups: dict[tuple[int, bool], tuple[Any, dict[int, Rule]]] = {}
    for position, rule in enumerate(rules):
        data = tables[rule.table] if rule.data is None else rule.data
        if rule.expect in _UNIQUE and "mostly" not in rule.arguments:
            verdicts[position] = _uniqueness(rule, _arrow(data))
        else:
            chunked = len(data) > CHUNK_ROWS and _row_by_row(rule)
            groups.setdefault((id(data), chunked), (data, {}))[1][position] = rule
    for (_, chunked), (data, group) in groups.items():
        verdicts |= zip(group, _validate_table(list(group.values()), _arrow(data), chunked), strict=True)
    return [verdicts[position] for position in range(len(rules))]


def breach(where: str, failed: Sequence[Verdict]) -> DataError:
    """One error that lists every broken rule."""
    errors = [verdict for verdict in failed if verdict.rule.severity == "error"]
    lines = "".join(f"\n  - {verdict.sentence()}." for verdict in errors)
    examples = [verdict.examples() for verdict in errors]
    if len(errors) > 1:
        examples = [[f"rule {number}: {' '.join(ids)}" for number, ids in enumerate(examples, 1) if ids]]
    fix = "; ".join(dict.fromkeys(verdict.rule.fix for verdict in errors))
    return DataError(where, f"the contract is broken.{lines}", fix, examples[0], offending_rows(errors))


def offending_rows(failed: Sequence[Verdict]) -> pd.DataFrame | None:
    parts = [
        pd.concat([pd.DataFrame({"broken_rule": [verdict.rule.says] * len(rows)}), rows.to_pandas()], axis=1)
        for verdict in failed
        if (rows := verdict.rows)
    ]
    return pd.concat(parts, ignore_index=True) if parts else None


def expectation(rule: Rule) -> Any:
    name = "Expect" + "".join(word.capitalize() for word in rule.expect.split("_"))
    try:
        return getattr(gx.expectations, name)(**rule.arguments)
    except (AttributeError, ValueError, TypeError) as error:
        known = hasattr(gx.expectations, name)
        raise SettingsError(
            f"the expectation {rule.expect}",
            " ".join(str(error).split()) if known else "great-expectations has no such expectation",
            "check its name and its `with` arguments in great-expectations' gallery",
        ) from None


def _arrow(data: Any) -> pa.Table:
    return data if isinstance(data, pa.Table) else pa.Table.from_pandas(data, preserve_index=False)


def _row_by_row(rule: Rule) -> bool:
    whole = _NEEDS_ALL_ROWS.fullmatch(rule.expect) or "mostly" in rule.arguments
    return bool(_ROW_BY_ROW.fullmatch(rule.expect)) and not whole


def _columns(rule: Rule) -> list[str]:
    single = [rule.arguments[key] for key in ("column", "column_A", "column_B") if key in rule.arguments]
    return [*single, *(rule.arguments.get("column_list") or [])]


def _uniqueness(rule: Rule, table: pa.Table) -> Verdict:
    """SQL counts each repeated key, and great-expectations judges the counts."""
    expectation(rule)  # refuses wrong arguments, which SQL would trip over or ignore
    columns = _columns(rule)
    if not set(columns) <= set(table.column_names):
        return Verdict(rule, False, unchecked=True)
    names = [f"k{position}" for position in range(len(columns))]
    keys, listed = table.select(columns).rename_columns(names), ", ".join(names)
    with _database().cursor() as connection:
        connection.register("keys", keys)
        given = f"WHERE {' OR '.join(f'{name} IS NOT NULL' for name in names)}"
        counts = connection.sql(
            f"SELECT {listed}, count(*) AS times FROM keys {given} GROUP BY ALL HAVING times > 1"
        ).to_arrow_table()
        judged = replace(rule, expect="column_values_to_be_between", arguments={"column": "times", "max_value": 1})
        (verdict,) = _validate_table([judged], counts, chunked=len(counts) > CHUNK_ROWS)
        if verdict.passed:
            return Verdict(rule, True, 0)
        connection.register("numbered", keys.append_column("position", pa.array(range(len(keys)))))
        connection.register("counts", counts)
        same = " AND ".join(f"n.{name} IS NOT DISTINCT FROM c.{name}" for name in names)
        repeats = connection.sql(f"SELECT position FROM numbered n SEMI JOIN counts c ON {same} ORDER BY 1")
        rows = table.take(repeats.to_arrow_table()["position"])
    return Verdict(rule, False, len(rows), rows)


def _validate_table(rules: list[Rule], table: pa.Table, chunked: bool) -> list[Verdict]:
    about_columns = any(rule.expect.startswith(("table_column", "column_to_exist")) for rule in rules)
    named = {column for rule in rules for column in _columns(rule)}
    needed = table if about_columns else table.select([name for name in table.column_names if name in named])
    passed, unchecked = [True] * len(rules), [False] * len(rules)
    positions: list[list[int] | None] = [None] * len(rules)
    step = CHUNK_ROWS if chunked else max(len(table), 1)
    for start in range(0, max(len(table), 1), step):
        rows = min(step, len(table) - start)
        chunk = needed.slice(start, rows).to_pandas() if needed.num_columns else pd.DataFrame(index=range(rows))
        for number, result in enumerate(_run(rules, chunk)):
            passed[number] &= bool(result.success)
            unchecked[number] |= not result.success and not result.result and not about_columns
            if "unexpected_count" in result.result:
                found = [start + index for index in result.result.get("unexpected_index_list") or []]
                positions[number] = (positions[number] or []) + found
    return [
        Verdict(
            rule, ok, None if found is None else len(found), table.take(found) if found and not ok else None, broken
        )
        for rule, ok, found, broken in zip(rules, passed, positions, unchecked, strict=True)
    ]


@cache
def _database() -> duckdb.DuckDBPyConnection:
    """One empty database for the process, since starting one costs more than most counts."""
    return duckdb.connect()


@cache
def _context() -> tuple[Any, Any]:
    """One context and batch definition for the process, since making them costs more than most validations."""
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("stage").add_dataframe_asset("table")
    return context, asset.add_batch_definition_whole_dataframe("rows")


@contextmanager
def _without_needless_work() -> Iterator[None]:
    """Two things that the library does would each cost as much as the checks themselves.

    It takes a fingerprint of the batch, which nothing here uses. And it builds an expectation's configuration anew for
    each argument that it reads, although no expectation changes while it is checked.
    """
    build, built = Expectation.configuration.fget, {}

    def configuration(item: Any) -> Any:
        if id(item) not in built:
            built[id(item)] = item, build(item)  # the item is kept, so that no other gets its id
        return built[id(item)][1]

    with (
        mock.patch.object(pandas_execution_engine, "HASH_THRESHOLD", 0),
        mock.patch.object(Expectation, "configuration", property(configuration)),
    ):
        yield


def _run(rules: list[Rule], chunk: pd.DataFrame) -> list[Any]:
    # Threads that share a batch definition get each other's results, so they take turns.
    with _TURN, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        context, definition = _context()
        gx.data_context.set_context(context)
        batch = definition.get_batch({"dataframe": chunk})
        # Results come back in any order, and equal expectations count once, so each is found by a mark.
        marks = [repr((rule.expect, sorted(rule.arguments.items()))) for rule in rules]
        distinct = {mark: expectation(rule) for mark, rule in zip(marks, rules, strict=True)}
        for mark, item in distinct.items():
            item.meta = {"mark": mark}
        suite = gx.ExpectationSuite("contract", expectations=list(distinct.values()))
        with _without_needless_work():
            results = batch.validate(suite, result_format={"result_format": "COMPLETE"}).results
    by_mark = {result.expectation_config.meta["mark"]: result for result in results}
    return [by_mark[mark] for mark in marks]
