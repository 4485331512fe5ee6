"""Reads the start of a file with a line definition, and says what came of it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from app.analysis.tally import Tally, counted
from app.monitoring.arrivals import Arrivals
from app.monitoring.definition import LineDefinition
from app.readers.bytes.opening import Opener
from app.readers.chunks import read_chunks
from app.readers.fields import fields_of
from app.readers.layout.formats import open_source
from app.readers.parsed import TooLarge, Unreadable
from charts.baseline.history import MIN_READINGS

LEARN_FROM = 500
_MAX_ROWS = 50_000
_MAX_VALUES = 2_000_000
_SHOWN_DOUBTS = 5


@dataclass(slots=True)
class Trial:
    definition: LineDefinition
    arrivals: Arrivals | None = None
    tally: Tally = field(default_factory=Tally)
    whole: bool = True
    """Whether the file was read to its end."""
    problem: str | None = None
    """What keeps the definition from reading the file."""

    def readings(self, name: str, variant: str | None = None) -> np.ndarray:
        if self.arrivals is None:
            return np.empty(0)
        values = self.arrivals.values[:, self.definition.column_of[name]]
        if variant is not None:
            values = values[np.array(self.arrivals.variants, object) == variant]
        return values[~np.isnan(values)]

    def median(self, name: str, variant: str | None = None) -> float | None:
        readings = self.readings(name, variant)
        return float(np.median(readings)) if len(readings) else None

    def typical(self, name: str) -> str:
        """In words."""
        readings = self.readings(name)
        measurement = self.definition.measurements[self.definition.column_of[name]]
        if not len(readings):
            return "no readings"
        if measurement.type == "pass_fail":
            return f"{int((readings == 0).sum()):,} of {len(readings):,} fail"
        return f"typically {np.median(readings):.6g} {measurement.unit or ''}".strip()

    def products(self) -> Counter[str | None]:
        """By variant. Rows that name none count as far as one measurement has readings in them."""
        counts: Counter[str | None] = Counter()
        if (arrivals := self.arrivals) is None:
            return counts
        variant_of: dict[str, str | None] = {}
        unnamed: dict[str | None, list[int]] = {}
        for row, (product, variant) in enumerate(
            zip(arrivals.products, arrivals.variants, strict=True)
        ):
            if product is None:
                unnamed.setdefault(variant, []).append(row)
            else:
                variant_of[product] = variant or variant_of.get(product)
        counts.update(variant_of.values())
        for variant, rows in unnamed.items():
            counts[variant] += int((~np.isnan(arrivals.values[rows])).sum(axis=0).max())
        return counts

    def extent(self) -> str:
        rows = len(self.arrivals or ())
        products = self.products().total()
        text = counted(products, "product") + (
            f" in {counted(rows, 'arrival')}" if rows != products else ""
        )
        if self.tally.bad_quality:
            text += f", and {counted(self.tally.bad_quality, 'value')} of bad quality"
        return f"Read {text}" + ("." if self.whole else ", from the start of the file.")

    def learn_from(self) -> int:
        """A length that each variant fills with half its products. Rare ones have to wait."""
        counts = self.products()
        if not self.whole or not counts:
            return LEARN_FROM
        least = max(2 * MIN_READINGS, counts.total() / 20)
        usual = min((count for count in counts.values() if count >= least), default=0)
        return LEARN_FROM if usual >= 1.4 * LEARN_FROM else max(MIN_READINGS, usual // 2)

    def notes(self) -> list[str]:
        return list(self._notes())[:_SHOWN_DOUBTS]

    def _notes(self) -> Iterator[str]:
        if self.problem is None:
            if self.tally.rejected:
                yield _rejections(self.tally)
            for measurement in self.definition.measurements:
                if self.whole and not len(self.readings(measurement.name)):
                    yield f'"{measurement.name}" has no value that can be read'
        yield from self.tally.warnings


def try_out(definition: LineDefinition, opener: Opener, max_unzipped: int) -> Trial:
    trial, parts = Trial(definition), []
    most = min(_MAX_ROWS, _MAX_VALUES // len(definition.measurements))
    try:
        source = open_source(opener, fields_of(definition), definition.encoding, max_unzipped)
        for chunk in read_chunks(definition, source):
            trial.tally.note(chunk)
            trial.tally.accepted += len(chunk.arrivals)
            parts.append(chunk.arrivals)
            if trial.tally.accepted + trial.tally.rejected_count > most:
                trial.whole = False
                break
    except TooLarge:
        raise
    except Unreadable as error:
        trial.problem = str(error)
        return trial
    for warning in source.warnings:
        trial.tally.warn(warning)
    trial.arrivals = Arrivals.joined(parts)
    if not trial.tally.accepted:
        trial.problem = _rejections(trial.tally) if trial.tally.rejected else "no row was read"
    return trial


def _rejections(tally: Tally) -> str:
    first = tally.rejected[0]
    more = f", and {tally.rejected_count - 1:,} more" if tally.rejected_count > 1 else ""
    return f"row {first.row} is rejected{more}: {first.reason}"
