"""Tells different quantities from repeated readings of one, by how far apart they lie."""

from collections.abc import Iterable, Sequence
from statistics import median

from app.readers.values.looks import likely_number


def separation(groups: Iterable[Sequence[object]]) -> float:
    """The range of the groups' medians, in units of the usual spread within a group.

    0 if that cannot be told, for want of two groups or of two numbers in any group.
    """
    numbers = [[n for n in map(likely_number, group[:200]) if n is not None] for group in groups]
    centres = [(median(group), group) for group in numbers if group]
    spreads = [
        sum(abs(number - centre) for number in group) / (len(group) - 1)
        if len(group) < 10
        else 1.5 * median(abs(number - centre) for number in group)
        for centre, group in centres
        if len(group) > 1
    ]
    if len(centres) < 2 or not spreads:
        return 0.0
    apart = max(centre for centre, _ in centres) - min(centre for centre, _ in centres)
    return apart / (median(spreads) or max(spreads) or 1e-200)
