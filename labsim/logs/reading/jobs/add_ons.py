"""Finding the tests that were added to a tube long after it arrived.

Their time from the tube's arrival is mostly the doctor's, so it says nothing of the line.
"""

import numpy as np
import pandas as pd

from labsim.logs.reading.export import lowest
from labsim.logs.reading.jobs.names import HOUR, MINUTE, combined
from labsim.model.tables import Floats, Ints

_ORDERED_LATER = 15 * MINUTE  # Entering one order takes less than this.
_ARRIVED_LATER = HOUR
_DONE_LATER = 1.5 * HOUR  # More than a rerun takes, even if it meets a queue and the daily maintenance.
_NEIGHBOURS = 9


def find_add_ons(tubes: Ints, frame: pd.DataFrame) -> np.ndarray:
    """Mark the rows of tests that were added later. A tube's first row is never one.

    Such a test is marked so, was ordered or arrived well after its tube, or was done hours after both the
    tube's first test and the like tests of the tubes that came with it.
    """
    at_module = frame["at_module"].to_numpy()
    tube_first = lowest(tubes, at_module)[tubes]
    is_add_on = frame["is_add_on"].to_numpy(copy=True)
    tube_arrival = tube_first
    if "arrival" in frame:
        arrival = frame["arrival"].to_numpy()
        tube_arrival = np.fmin(lowest(tubes, arrival)[tubes], tube_first)
        is_add_on |= (arrival > tube_arrival + _ARRIVED_LATER) & (arrival > tube_first)
    if "ordered" in frame:
        ordered = frame["ordered"].to_numpy()
        is_add_on |= ordered > np.fmax(tube_arrival, lowest(tubes, ordered)[tubes]) + _ORDERED_LATER
    is_late = (at_module > tube_first + _DONE_LATER) & ~is_add_on
    if is_late.any():
        is_add_on |= _overtaken(frame, tube_arrival, is_late, is_add_on)
    return is_add_on & (at_module > tube_first)


def _overtaken(
    frame: pd.DataFrame, arrival: Floats, is_late: np.ndarray, is_add_on: np.ndarray
) -> np.ndarray:
    """Mark the late rows that were done hours after most of the like rows that arrived next.

    Rows are alike if they have the same test, module and priority. A backlog, a closed module or a test that
    is run once a day holds up the next rows too, so it makes no add-on. Where the next rows are hours away,
    as for a rare test, it is enough that nearly all like rows took hours less.
    """
    likeness = frame["module"].to_numpy()
    for role in frame.columns.intersection(["test", "priority"]):
        likeness = combined(likeness, pd.factorize(frame[role])[0])
    at_module = frame["at_module"].to_numpy()
    order = np.lexsort((at_module, arrival, likeness))
    order = order[~is_add_on[order]]
    places = np.flatnonzero(is_late[order])
    rows = order[places]
    following = places[:, None] + np.arange(1, _NEIGHBOURS + 1)
    next_rows = order[following.clip(max=len(order) - 1)]
    is_witness = (following < len(order)) & (likeness[next_rows] == likeness[rows, None])
    is_witness &= arrival[next_rows] < at_module[rows, None] - _DONE_LATER
    was_done_sooner = is_witness & (at_module[next_rows] < at_module[rows, None] - _DONE_LATER / 2)
    time_taken = at_module - arrival
    usual_longest = pd.Series(time_taken).groupby(likeness).quantile(0.9, interpolation="lower")
    is_exceptional = time_taken[rows] > usual_longest[likeness[rows]].to_numpy() + _DONE_LATER
    is_overtaken = np.zeros(len(frame), bool)
    is_overtaken[rows] = np.where(
        is_witness.any(axis=1), 2 * was_done_sooner.sum(axis=1) > is_witness.sum(axis=1), is_exceptional
    )
    return is_overtaken
