"""One turn of each of a receiver's loops, after a month and after ten times as long."""

import statistics
import tempfile
import time

import node_rig  # noqa: F401  (it puts the tests' support on the path)

from leadwire.node.store.database import Store
from support.history import recurring, ward_with_a_past
from support.servers import postgres

BEDS, DAYS, TURNS = 20, (30, 300), 7


def milliseconds(url: str, days: int) -> dict[str, float]:
    with Store(url) as store:
        turns = recurring(store, ward_with_a_past(store, BEDS, days))
        taken: dict[str, list[float]] = {name: [] for name in turns}
        for _ in range(TURNS):
            for name, turn in turns.items():
                began_s = time.perf_counter()
                turn()
                taken[name].append(1000 * (time.perf_counter() - began_s))
    return {name: statistics.median(each) for name, each in taken.items()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, postgres() as new_database:
        columns = {
            f"SQLite, {days} days": milliseconds(f"sqlite:///{folder}/{days}.db", days)
            for days in DAYS
        }
        columns |= {f"PostgreSQL, {days} days": milliseconds(new_database(), days) for days in DAYS}
    print("| ms |", " | ".join(columns), "|")
    for name in next(iter(columns.values())):
        print("|", name, "|", " | ".join(f"{each[name]:.1f}" for each in columns.values()), "|")
