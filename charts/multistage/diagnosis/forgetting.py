"""Takes a fault out of an episode, once it is taken off the readings or known to be over."""

from collections.abc import Sequence

import numpy as np

from charts.multistage.diagnosis.findings import ENDED, FREE, SHIFT
from charts.multistage.diagnosis.state import Episode
from charts.multistage.model.signatures import Signatures


def forget(episode: Episode, signatures: Signatures, columns: Sequence[int]) -> bool:
    """Drop the findings, terms and scores of `columns`. True if that ends the episode.

    Scores that another fault shows in lose only what the dropped terms account for.
    """
    named, terms, entries = episode.named, episode.terms, episode.history.entries
    readers, shifts = signatures.readers, signatures.regular.shifts
    named["held_by"][columns], episode.weight[columns] = FREE, 1.0
    shared = set(readers[named["held_by"] >= SHIFT, :, 0].ravel().tolist()) - {-1}
    dropped = np.isin(terms[:, 0], columns)
    for source, kind, onset in terms[dropped].tolist() if shared else ():
        since = entries["position"] >= onset
        size = entries["score"][source, since[source]].mean() / shifts[source, 0, kind]
        for reader, link in readers[source].tolist():
            if reader >= 0:
                entries["score"][reader, since[reader]] -= size * shifts[reader, link, kind]
    entries["score"][sorted(set(readers[columns, :, 0].ravel().tolist()) - shared - {-1})] = 0
    kept = terms[(terms[:, 0] >= 0) & ~dropped]
    terms[: len(kept)], terms[len(kept) :] = kept, -1
    return not (named["held_by"] > ENDED).any()
