"""When a segment was really acquired, and so who was wearing the device."""

from dataclasses import replace
from datetime import timedelta

import sqlalchemy as sa

from leadwire.node.store.devices import wearer_at
from leadwire.node.store.intake import Arrival, Wearer
from leadwire.node.store.tables.signal import runs

IN_DOUBT = -1  # stands where the ID of an assignment would


def attribute(db: sa.Connection, arrival: Arrival, age_in_doubt: bool) -> tuple[Arrival, Wearer]:
    """The age of a segment from before a reboot may be wrong by the time the edge was off."""
    if not (age_in_doubt and arrival.edge_clock):
        return arrival, _wearer(db, arrival)
    by_its_own_time = replace(arrival, acquired_at=arrival.start + arrival.duration)
    offset_s = db.scalar(
        sa.select(runs.c.clock_offset_s)
        .filter_by(device_id=arrival.device_id, token=arrival.run_token)
        .where(runs.c.assignment_id != IN_DOUBT)
        .order_by(runs.c.id)
    )
    if offset_s is not None:  # the clock that timed this run was measured while it still ran
        acquired_at = by_its_own_time.acquired_at + timedelta(seconds=offset_s)
        arrival = replace(arrival, acquired_at=acquired_at)
        return arrival, _wearer(db, arrival)
    wearer, other = _wearer(db, arrival), _wearer(db, by_its_own_time)
    if arrival.clock_offset_s and wearer.patient_id != other.patient_id:
        either = " or ".join(each.patient_id or "nobody" for each in (other, wearer))
        doubt = f"the edge's clock was wrong after a reboot, so this may be of {either}"
        return arrival, Wearer(IN_DOUBT, doubt=doubt)
    return arrival, wearer


def _wearer(db: sa.Connection, arrival: Arrival) -> Wearer:
    began_at = arrival.acquired_at - arrival.duration if arrival.live else arrival.acquired_at
    return wearer_at(db, arrival.device_id, began_at)
