"""`leadwire status`."""

import json

from leadwire.node.cli import options


def status(
    state: options.State = None, db: options.Database = None, as_json: options.Json = False
) -> None:
    """Show whether each patient's signal is arriving. In an edge's folder, show its outbox."""
    from leadwire.dsp.errors import LeadwireError
    from leadwire.node.store.folder import EDGE_KEYS, RECEIVER_DATABASE, state_folder

    folder = state_folder(state, create=False)
    is_edge = (folder / EDGE_KEYS).exists()
    report, lines = {}, []
    if db or (folder / RECEIVER_DATABASE).exists() or not is_edge:
        from leadwire.node.receiver import health, overview
        from leadwire.node.store.database import open_store

        if not (db or (folder / RECEIVER_DATABASE).exists()):
            raise LeadwireError(f"no edge or receiver has used {folder}; check --state or --db")
        with open_store(state, db, create=False) as store:
            with store.reading() as connection:
                report = overview.gather(connection)
            report |= health.gather(store)
        lines += [*report["warnings"], ""] if report["warnings"] else []
        if report["devices"] and not (report["receivers"] or report["warnings"]):
            lines += ["No receiver is running, so nothing arrives and no alarm is raised.", ""]
        lines += overview.describe(report)
        if report["gateways"]:
            lines += ["", f"Gateways that may sign in: {', '.join(report['gateways'])}"]
    if is_edge:
        from leadwire.node.edge import overview as edge_overview

        report["edge"] = edge_overview.gather(folder)
        lines += edge_overview.describe(report["edge"])
    print(json.dumps(report) if as_json else "\n".join(lines))
