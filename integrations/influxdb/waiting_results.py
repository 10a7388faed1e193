"""A bound on the results that wait in the journal for InfluxDB."""

import json

from ...model.mjd import SECOND_NS
from ...storage.journal import Journal

MOST_WAITING = 4000  # entries: one channel's results over one window, some 10 kB


def thin_results(journal: Journal) -> None:
    """Thin the waiting results to half of `MOST_WAITING`, once there are more than that.

    They are thinned evenly in time, and each channel's newest stay.
    """
    if journal.value("SELECT count(*) FROM entries WHERE topic = 'stability'") <= MOST_WAITING:
        return
    query = "SELECT id, channel, tag_ns FROM entries WHERE topic = 'stability' ORDER BY tag_ns"
    waiting = kept = journal.rows(query)
    step_ns = SECOND_NS
    while len(kept) > MOST_WAITING // 2 and step_ns < 2**63:
        last_ns = {(name, ns // step_ns): ns for _, name, ns in kept}
        kept = [(id_, name, ns) for id_, name, ns in kept if last_ns[name, ns // step_ns] == ns]
        step_ns *= 2
    dropped = [id_ for id_, _, _ in set(waiting) - set(kept)]
    with journal.transaction() as db:
        query = "DELETE FROM entries WHERE id IN (SELECT value FROM json_each(?))"
        db.execute(query, (json.dumps(dropped),))
