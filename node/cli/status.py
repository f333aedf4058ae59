"""`leadwire status`."""

import json

from leadwire.node.cli import options


def status(
    state: options.State = None, db: options.Database = None, as_json: options.Json = False
) -> None:
    """Show whether each patient's signal is arriving. In an edge's folder, show its outbox."""
    from leadwire.node.store.folder import EDGE_KEYS, RECEIVER_DATABASE, state_folder

    folder = state_folder(state)
    is_edge = (folder / EDGE_KEYS).exists()
    report, lines = {}, []
    if db or (folder / RECEIVER_DATABASE).exists() or not is_edge:
        from leadwire.node.receiver import overview
        from leadwire.node.store.database import open_store

        with open_store(state, db) as store, store.reading() as connection:
            report = overview.gather(connection)
        lines += overview.describe(report)
    if is_edge:
        from leadwire.node.edge import overview as edge_overview

        report["edge"] = edge_overview.gather(folder)
        lines += edge_overview.describe(report["edge"])
    print(json.dumps(report) if as_json else "\n".join(lines))
