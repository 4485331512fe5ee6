"""Which stages and measurements of one definition go on in the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from app.monitoring.definition import LineDefinition, Stage
from app.monitoring.schema import Measurement


@dataclass(frozen=True)
class Match:
    old: LineDefinition
    new: LineDefinition

    @property
    def starts_afresh(self) -> bool:
        """Whether no baseline can go on: what is healthy, or for which parts, is said anew."""
        old, new = self.old, self.new
        if (old.variant_field, old.baseline.model) != (new.variant_field, new.baseline.model):
            return True
        return not self.columns or (old.learns != new.learns and new.variant_field is not None)

    @cached_property
    def stages(self) -> dict[str, str]:
        """New names by old. One that only keeps another's measurements has been renamed too."""
        old, new = self.old, self.new
        found = {old.stages[i].name: new.stages[j].name for i, j in _pairs(old.stages, new.stages)}
        for before, after in _pairs(old.measurements, new.measurements):
            name = new.stages[new.stage_of[after]].name
            if name not in found.values():
                found.setdefault(old.stages[old.stage_of[before]].name, name)
        return found

    @cached_property
    def columns(self) -> dict[int, int]:
        """New by old, for the measurements whose stored readings can still be learned from."""
        pairs = dict(_pairs(self.old.measurements, self.new.measurements))
        return {i: j for i, j in pairs.items() if self._means_the_same(i, j, pairs)}

    @cached_property
    def measurements(self) -> dict[str, str]:
        """`columns`, by name."""
        old, new = self.old.measurements, self.new.measurements
        return {old[i].name: new[j].name for i, j in self.columns.items()}

    @property
    def added(self) -> list[str]:
        """The measurements that have no past to learn from."""
        kept = set(self.measurements.values())
        return [
            m.name for m in self.new.measurements if m.name not in kept and m.type != "companion"
        ]

    def _means_the_same(self, before: int, after: int, pairs: dict[int, int]) -> bool:
        was, now = self.old.measurements[before], self.new.measurements[after]
        had = {pairs.get(self.old.column_of[name]) for name in was.companions}
        needs = {self.new.column_of[name] for name in now.companions}
        labels = filter(None, self.new.stages[self.new.stage_of[after]].roles)
        alike = (was.type, was.sample_size) == (now.type, now.sample_size)
        return alike and needs <= had and set(labels) <= set(self.old.labels)


def _pairs(
    old: Sequence[Stage | Measurement], new: Sequence[Stage | Measurement]
) -> list[tuple[int, int]]:
    """By `renamed_from`, or else by name, or else as a rename that is being taken back."""
    named = {part.name.casefold(): index for index, part in enumerate(old)}
    former = {p.renamed_from.casefold(): index for index, p in enumerate(old) if p.renamed_from}
    pairs: dict[int, int] = {}
    for known, key in ((named, "renamed_from"), (named, "name"), (former, "name")):
        for index, part in enumerate(new):
            before = known.get((getattr(part, key) or "").casefold())
            if before is not None and index not in pairs.values():
                pairs.setdefault(before, index)
    return sorted(pairs.items())
