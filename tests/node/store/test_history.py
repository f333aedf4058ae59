"""What a receiver does again and again costs the same however long it has been running."""

from collections import Counter

import sqlalchemy as sa

from leadwire.node.store.database import open_store
from support.history import recurring, ward_with_a_past

MAY_GROW = (
    "GROUP BY alarms.device_id",  # these two count the alarms that wait for acknowledgement
    "count(*) AS count_1 \nFROM alarms",
    "UPDATE streams SET previews",  # a row for each start of an edge, every ten minutes
)


def work(folder, days):
    """The steps of SQLite's virtual machine, which no load changes, by loop and statement."""
    steps, loop = Counter(), ""

    def count(connection, cursor, statement, *_):
        key = loop, statement
        cursor.connection.set_progress_handler(lambda: steps.update([key]), 1)

    with open_store(folder) as store:
        turns = recurring(store, ward_with_a_past(store, beds=2, days=days))
        for turn in turns.values():
            turn()
        sa.event.listen(store.engine, "before_cursor_execute", count)
        for name, turn in turns.items():
            loop = name
            turn()
    assert {name for name, _ in steps} == set(turns)
    return steps


def test_no_recurring_query_reads_more_after_ten_times_as_long(tmp_path):
    # Even the shorter time leaves more alarms than the ward lists.
    before, after = (work(tmp_path / str(days), days) for days in (6, 60))
    grown = {
        (loop, statement): (before[loop, statement], steps)
        for (loop, statement), steps in after.items()
        if steps > before[loop, statement] + 1000
        and not any(each in statement for each in MAY_GROW)
    }
    assert grown == {}
