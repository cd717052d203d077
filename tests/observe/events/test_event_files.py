import pytest

from backfem.observe.events.files import expanded
from backfem.observe.schema import EventTable


@pytest.mark.parametrize("pattern", ["data/q*.csv", "./DATA\\Q*.CSV"])
def test_events_are_found_as_any_other_files_are(tmp_path, pattern):
    (tmp_path / "data").mkdir()
    for name in ("q10.csv", "Q2.CSV", "~$q3.csv", "other.csv"):
        (tmp_path / "data" / name).touch()
    events, _ = expanded([EventTable(input={"file": pattern})], tmp_path, None, False)
    assert [each.name for each in events] == ["2", "10"]
