"""What makes two arrivals the same one.

Fingerprints are stored, so the bytes that are hashed here must never change.
"""

from collections.abc import Iterable
from functools import lru_cache
from itertools import accumulate, compress, pairwise, repeat

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from app.monitoring.arrivals import Arrivals
from app.monitoring.definition import LineDefinition
from app.readers.fields import fields_of


def fingerprints(definition: LineDefinition, arrivals: Arrivals) -> NDArray[np.int64]:
    """A hash per row of its product, time and named values.

    Only the readings that are present count, in the order of their names, so a fingerprint
    survives adding, removing or reordering the line's other measurements.
    """
    fields = fields_of(definition)
    values = arrivals.values.take(fields.alphabetical, axis=1)
    missing = np.isnan(values)
    table = np.empty((len(values), 2 + values.shape[1]), "<i8")
    table[:, 0], table[:, 1] = arrivals.times, arrivals.product_keys()
    np.add(values, 0.0, out=table[:, 2:].view("<f8"))  # -0.0 becomes 0.0
    gaps, width = missing.tobytes(), values.shape[1]
    seeds: Iterable[int]
    if 1 in gaps:
        masks = (gaps[at : at + width] for at in range(0, len(gaps), width))
        seeds, sizes = zip(*(_shape(fields.sorted_names, mask) for mask in masks), strict=True)
        kept = np.ones(table.shape, np.bool_)
        kept[:, 2:] = ~missing
        packed = table[kept].tobytes()
        rows = [packed[start:end] for start, end in pairwise(accumulate(sizes, initial=0))]
    else:
        seed, size = _shape(fields.sorted_names, bytes(width))
        seeds, rows = repeat(seed), table.view(f"V{size}").ravel().tolist()
    return np.fromiter(map(xxh3_64_intdigest, rows, seeds), np.uint64, len(rows)).view(np.int64)


@lru_cache(maxsize=4096)
def _shape(names: bytes, missing: bytes) -> tuple[int, int]:
    """The hash of the names that are present, and the bytes of a row with their values."""
    present = list(compress(names.split(b"\0"), (not gap for gap in missing)))
    return xxh3_64_intdigest(b"\0".join(present)), 8 * (2 + len(present))
