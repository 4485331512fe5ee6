"""The short form. `python -m tests.drills --only sources` runs the long one."""

import pytest

from tests.drills.sources import LOSSLESS, LOSSY, check_products, drill


def test_sources_through_kills_of_the_service_and_restarts_of_their_peers(tmp_path):
    counts = drill(tmp_path, kills=2, seed=1)
    assert all(counts[line]["stored"] == counts[line]["made"] for line in LOSSLESS)
    assert all(counts[line]["missed"] and counts[line]["gaps"] >= 2 for line in LOSSY)


@pytest.mark.parametrize(
    ("stored", "gaps", "complaint"),
    [
        ([("P1", 1), ("P2", 1), ("P3", 3)], None, "another's value"),
        ([("P1", 1), ("P2", 2), ("P2", 2), ("P3", 3)], None, "doubled"),
        ([("P2", 2), ("P3", 3)], None, "without a word"),
        ([("P1", 1), ("P3", 3)], [(25, 29)], "without a word"),
    ],
)
def test_the_audit_notices(stored, gaps, complaint):
    made = {1: 10, 2: 20, 3: 30}
    assert check_products("saw", [("P1", 1), ("P3", 3)], made, [(15, 25)]) == 1
    with pytest.raises(AssertionError, match=complaint):
        check_products("saw", stored, made, gaps)
