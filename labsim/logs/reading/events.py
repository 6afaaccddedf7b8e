"""From a log with a row an event to a row a visit."""

import numpy as np
import pandas as pd

from labsim.errors import InputError
from labsim.logs.reading.columns import NO_STARTS
from labsim.model.tables import Ints


def pair_events(events: pd.DataFrame) -> tuple[pd.DataFrame, Ints]:
    """Each start with its end, and the labels of the rows that have no partner.

    A pair keeps the label of its start, and that of its end as `partner`. Arrival and result events
    give their time to the pairs of their job, and of their job and module.
    """
    for event, cause in (("start", NO_STARTS), ("end", "the log has start events but no complete events")):
        if not (events["event"] == event).any():
            raise InputError(cause)
    edges = events[events["event"].isin(("start", "end"))]
    keys = ["job", "module", "instance"]
    if "instance" not in edges or edges.duplicated(keys, keep=False).mean() < 0.5:
        keys.pop()  # A number that every row has to itself pairs nothing.
    group = edges.groupby(keys, sort=False).ngroup().to_numpy()
    is_end = (edges["event"] == "end").to_numpy()
    order = np.lexsort((is_end, edges["time"].to_numpy(), group))
    group, is_end = group[order], is_end[order]
    # With as many starts as ends, the first end goes with the first start, and so on. With one
    # missing that would shift every later pair, so there only direct neighbours are paired.
    balanced = np.bincount(group, np.where(is_end, 1, -1))[group] == 0
    neighbours = np.flatnonzero(~balanced[1:] & ~is_end[:-1] & is_end[1:] & (np.diff(group) == 0))
    starts = order[np.append(np.flatnonzero(balanced & ~is_end), neighbours)]
    ends = order[np.append(np.flatnonzero(balanced & is_end), neighbours + 1)]
    pairs = edges.iloc[starts].rename(columns={"time": "start"})
    pairs = pairs.assign(end=edges["time"].to_numpy()[ends], partner=edges.index[ends])
    for role, merge, owner in (("arrival", "min", ["job"]), ("result", "max", ["job", "module"])):
        if role in pairs:
            pairs[role] = np.fmax(pairs[role].to_numpy(), edges[role].to_numpy()[ends])
        elif (own := events["event"] == role).any():
            pairs = pairs.join(events[own].groupby(owner)["time"].agg(merge).rename(role), on=owner)
    alone = np.ones(len(edges), bool)
    alone[starts] = alone[ends] = False
    return pairs, edges.index.to_numpy()[alone]
