"""Takes the tracker's memory over to a baseline that was fitted again, perhaps on other columns."""

from collections.abc import Collection, Mapping

import numpy as np

from charts.chart import State
from charts.levels.standing import _apply, _regression
from charts.levels.tracker import LevelTracker


def carried_over(
    tracker: LevelTracker, state: State, columns: Mapping[int, int], comparable: Collection[int]
) -> State:
    """Another tracker's `state`, for this one. `columns` takes that one's to this one's.

    Past residuals still measure a fault only for its `comparable` columns.
    """
    carried, (old, new) = tracker.start(), (list(columns), list(columns.values()))
    watches, ring = carried["watches"], carried["ring"]
    carried["clock"][:] = watches["last_read"] = state["clock"][0]
    watches[new], ring[new] = state["watches"][old], state["ring"][old]
    watches["followed_own"] = _regression(tracker) @ watches["followed"]
    faults = np.flatnonzero(np.isin(state["offsets_for"], old))
    carried["offsets_for"] = np.array([columns[j] for j in state["offsets_for"][faults]], np.int64)
    carried["offsets"] = np.zeros((len(faults), len(watches)))
    carried["offsets"][:, new] = state["offsets"][np.ix_(faults, np.array(old, np.int64))]
    taken_off = watches["residual_offset"].copy()
    _apply(tracker, carried)
    ring["residual"] += (watches["residual_offset"] - taken_off)[:, None]
    ring["position"][[j for i, j in columns.items() if i not in comparable]] = 0
    return carried
