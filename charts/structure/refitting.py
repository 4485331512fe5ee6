"""Takes a structure's state over to one that was fitted again, perhaps on other columns."""

from collections.abc import Mapping

import numpy as np

from charts.chart import State
from charts.structure.chart import Structure, _join, _split
from charts.structure.runs import Runs
from charts.structure.streams import Streams

_CLOSE = 0.1
"""In sd: a scanner's state is in its own units, so its centre and sd may differ by no more."""


def carried_over(old: Structure, new: Structure, state: State, columns: Mapping[int, int]) -> State:
    """`columns` takes the old columns to the new. A part with no like one before starts afresh."""
    names = {
        f"{kind}{j}": f"{kind}{i}" for i, j in columns.items() for kind in ("conveyor", "setpoint")
    }
    places = {tuple(map(columns.get, each.columns)): at for at, each in enumerate(old.tracked)}
    for index, each in enumerate(new.tracked):
        if (at := places.get(each.columns)) is not None:
            earlier = old.tracked[at]
            if _are_alike(earlier.streams, each.streams) and _are_alike(earlier.runs, each.runs):
                names |= {f"{kind}{index}": f"{kind}{at}" for kind in ("streams", "runs")}
    carried, parts = new.start() | {"rows": state["rows"]}, _split(state)
    _join(
        carried, {name: parts[names[name]] for name in _split(carried) if names.get(name) in parts}
    )
    return carried


def _are_alike(old: Streams | Runs | None, new: Streams | Runs | None) -> bool:
    if old is None or new is None:
        return old is new
    shapes = [{key: array.shape for key, array in each.start().items()} for each in (old, new)]
    gaps = np.abs(np.r_[old.centre - new.centre, old.sd - new.sd])
    return shapes[0] == shapes[1] and bool((gaps <= _CLOSE * np.min(new.sd)).all())
