"""What makes two arrivals the same one, in the service and in `analyze`.

Each has its own store of the fingerprints seen. The service's outlive a release, so the bytes that
are hashed here must never change.
"""

from array import array
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import accumulate, compress, pairwise, repeat
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from app.monitoring.arrivals import NO_TIME, Arrivals
from app.monitoring.definition import LineDefinition


class Fingerprints(NamedTuple):
    """A hash per row. One with neither product nor time has None, and is never a duplicate."""

    own: list[int | None]
    """Of the product, the time, and the named readings and labels. This one is remembered."""
    former: Sequence[list[int | None]] = ()
    """As it would have been before its labels were kept, or its measurements renamed."""

    def sought(self) -> list[list[int | None]]:
        return [self.own, *self.former]


def fingerprints(definition: LineDefinition, arrivals: Arrivals) -> Fingerprints:
    """Of rows as they were read, before they gain anything from their products' past."""
    hashes = []
    for names in definition.namings:
        plain = _of_readings(names, arrivals)
        if None in arrivals.products:
            for row in np.flatnonzero(arrivals.times == NO_TIME).tolist():
                if arrivals.products[row] is None:
                    plain[row] = None
        hashes += [_with_labels(arrivals, plain), plain] if arrivals.labels else [plain]
    return Fingerprints(hashes[0], hashes[1:])


def unseen(
    arrivals: Arrivals, fingerprints: Fingerprints, seen: set[int], untimed_too: bool = True
) -> Sequence[int]:
    """The rows of one request that are new. `seen` gains them, for the requests that follow.

    Within a request, equal rows that name no product are different products.
    """
    own, former = fingerprints
    distinct = set(filter(None, own))
    all_new = len(distinct) == len(own) and seen.isdisjoint(distinct)
    if all_new and not former and untimed_too:
        seen |= distinct
        return range(len(own))
    rows: list[int] = []
    unnamed: list[int] = []
    for row, fingerprint in enumerate(own):
        if fingerprint in seen or any(hashes[row] in seen for hashes in former):
            continue
        rows.append(row)
        if fingerprint is None or not (untimed_too or arrivals.times[row] != NO_TIME):
            continue
        if arrivals.products[row] is None:
            unnamed.append(fingerprint)
        else:
            seen.add(fingerprint)
    seen.update(unnamed)
    return rows


def _with_labels(arrivals: Arrivals, plain: list[int | None]) -> list[int | None]:
    own = list(plain)
    for row, fingerprint in enumerate(plain):
        if fingerprint is not None and (labels := arrivals.labels_at(row)):
            text = msgspec.json.encode(labels, order="sorted")
            own[row] = xxh3_64_intdigest(text, fingerprint % 2**64) - 2**63
    return own


def _of_readings(measurements: tuple[str, ...], arrivals: Arrivals) -> list[int | None]:
    """Only the readings that are present count, in the order of their names.

    So a fingerprint survives adding, removing or reordering the line's other measurements.
    """
    order, names = _alphabetical(measurements)
    values = arrivals.values.take(order, axis=1)
    missing = np.isnan(values)
    table = np.empty((len(values), 2 + values.shape[1]), "<i8")
    table[:, 0], table[:, 1] = arrivals.times, arrivals.product_keys()
    np.add(values, 0.0, out=table[:, 2:].view("<f8"))  # -0.0 becomes 0.0
    gaps, width = missing.tobytes(), values.shape[1]
    seeds: Iterable[int]
    if 1 in gaps:
        masks = (gaps[at : at + width] for at in range(0, len(gaps), width))
        seeds, sizes = zip(*(_shape(names, mask) for mask in masks), strict=True)
        kept = np.ones(table.shape, np.bool_)
        kept[:, 2:] = ~missing
        packed = table[kept].tobytes()
        rows = [packed[start:end] for start, end in pairwise(accumulate(sizes, initial=0))]
    else:
        seed, size = _shape(names, bytes(width))
        seeds, rows = repeat(seed), table.view(f"V{size}").ravel().tolist()
    return _signed(map(xxh3_64_intdigest, rows, seeds))


@lru_cache(maxsize=4096)
def _shape(names: bytes, missing: bytes) -> tuple[int, int]:
    """The hash of the names that are present, and the bytes of a row with their values."""
    present = list(compress(names.split(b"\0"), (not gap for gap in missing)))
    return xxh3_64_intdigest(b"\0".join(present)), 8 * (2 + len(present))


@lru_cache(maxsize=2048)
def _alphabetical(names: tuple[str, ...]) -> tuple[NDArray[np.intp], bytes]:
    order = sorted(range(len(names)), key=names.__getitem__)
    return np.array(order), "\0".join(sorted(names)).encode()


def _signed(hashes: Iterable[int]) -> list[int | None]:
    """As Postgres holds them."""
    return array("q", array("Q", hashes).tobytes()).tolist()  # type: ignore[return-value]
