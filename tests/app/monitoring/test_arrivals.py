import numpy as np

from app.monitoring.arrivals import NO_TIME, Arrivals


def rows(count, **labels):
    nothing = [None] * count
    return Arrivals(nothing, np.full(count, NO_TIME), nothing, np.ones((count, 1)), labels=labels)


def test_labels_stay_with_their_rows_when_parts_are_joined_and_cut():
    whole = Arrivals.joined([rows(2, shift=["day", "night"]), rows(1), rows(1, lot=["L1"])])
    assert whole.labels == {"shift": ["day", "night", None, None], "lot": [None, None, None, "L1"]}
    assert whole[1:3].labels == {"shift": ["night", None], "lot": [None, None]}
    picked = whole[np.array([3, 0])]
    assert [picked.labels_at(row) for row in (0, 1)] == [{"lot": "L1"}, {"shift": "day"}]
