import pytest

from support.random_tables import read_back


@pytest.mark.parametrize(("kind", "tables"), [("csv", 400), ("xlsx", 100), ("labelled", 100), ("fixed", 100)])
def test_random_tables_in_random_dialects_are_read_back_equal_or_refused_by_name(tmp_path, kind, tables):
    refused = sum(bool(read_back(kind, seed, tmp_path / "returns")) for seed in range(tables))
    assert refused < tables / 4
