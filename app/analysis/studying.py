"""A file's control chart and capability, with a line definition or with a guessed one."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from app.analysis.ahead import FileAhead
from app.analysis.draft import draft_definition
from app.analysis.tally import Tally, counted
from app.analysis.terminal import progress_bar
from app.monitoring.definition import LineDefinition
from app.monitoring.definition_text import check_definition, read_definition
from app.monitoring.product_memory import ProductMemory
from app.quality.capability import CapabilityStudy
from app.quality.control_chart import Base, control_chart
from app.quality.period import Period
from app.quality.series import ChartChoice, Series
from app.quality.stretch import CannotStudy, Stretch, column_named
from app.quality.variance import VarianceStudy
from app.readers.limits import MAX_UNZIPPED_FILE_BYTES

_NO_PRODUCT = "(no product)"


@dataclass
class StudiedFile:
    path: Path
    definition: LineDefinition
    guessed: bool
    tally: Tally = field(default_factory=Tally)

    @classmethod
    def of(
        cls, path: Path, given: LineDefinition | None, settings: dict[str, Any], labels: list[str]
    ) -> "StudiedFile":
        """`settings` replace the definition's. `labels` are columns to keep, as in "machine:M2"."""
        definition = given or read_definition(
            draft_definition(
                lambda: path.open("rb"), settings["encoding"], MAX_UNZIPPED_FILE_BYTES
            ).encode()
        )
        document = definition.model_dump(exclude_none=True) | _given(settings)
        known = {"", "stream", "variant", definition.variant_field, *definition.labels}
        added = [text.partition(":")[0] for text in labels]
        added = [name for name in dict.fromkeys(added) if name not in known]
        document["label_fields"] += added
        subgroup = document.get("subgroup", {}).get("field", "")
        texts = {name.casefold() for name in (*added, subgroup)}
        if given is None:
            if document["product_field"].casefold() in texts:
                document["product_field"] = _NO_PRODUCT  # or its equal readings are duplicates
            for stage in document["stages"]:
                stage["measurements"] = [
                    each
                    for each in stage["measurements"]
                    if each.get("source", each["name"]).casefold() not in texts
                ]
            document["stages"] = [stage for stage in document["stages"] if stage["measurements"]]
        return cls(path, check_definition(document), given is None)

    def only_measurement(self) -> str:
        every = [m for m in self.definition.measurements if m.type != "companion"]
        if self.guessed:  # a column of TRUE and FALSE is seldom what a chart is wanted of
            every = [m for m in every if m.type != "pass_fail"] or every
        if len(every) > 1:
            names = ", ".join(measurement.name for measurement in every[:30])
            raise CannotStudy(f"choose one with --measurement: {names}")
        return every[0].name

    def specify(self, names: Sequence[str], limits: dict[str, Any]) -> None:
        """Give these measurements other limits, for every variant."""
        document = self.definition.model_dump(exclude_none=True)
        every = [each for stage in document["stages"] for each in stage["measurements"]]
        for name in names:
            every[column_named(self.definition, name)] |= _given(limits) | {"limits": None}
        self.definition = check_definition(document)

    def filtered(self, texts: Sequence[str]) -> dict[str, Any]:
        """The members of a `Period` for filters such as "machine:M2". Raises `Problem`."""
        if not texts:
            return {}
        from app.web.labels import LabelFilter  # which loads the web framework

        return LabelFilter.read(list(texts), self.definition, self.definition.labels)._asdict()

    def stretches(self, period: Period, labels: Sequence[str | None] = ()) -> Iterator[Stretch]:
        """Positions count arrivals from 1, as in `analyze`. The file must have `labels`."""
        memory, position = ProductMemory(self.definition), 1
        subgroup = self.definition.subgroup and self.definition.subgroup.field
        lacking = {*labels, *period.labels, subgroup}.intersection(self.definition.labels)
        with FileAhead(self.definition, self.path) as data, progress_bar("Reading") as advance:
            self.tally = data.tally
            for arrivals in data.arrivals(advance):
                positions = np.arange(position, position + len(arrivals))
                yield period.stretch(self.definition, positions, memory.complete(arrivals))
                position += len(arrivals)
                lacking = {name for name in lacking if not any(arrivals.label(name or ""))}
        if lacking:
            raise CannotStudy(f'no row has a "{lacking.pop()}"')
        self.tally.warnings = [text for text in self.tally.warnings if _NO_PRODUCT not in text]
        if self.guessed:
            self.tally.unknown_fields.clear()
        if self.tally.duplicates:
            self.tally.warn(
                f"left out {counted(self.tally.duplicates, 'row')} with the same product, time and"
                " readings as an earlier one"
            )


def chart_of_file(
    file: StudiedFile,
    choice: ChartChoice,
    variant: str | None,
    labels: Sequence[str],
    base_range: tuple[int | None, int | None] | None,
) -> dict[str, Any]:
    """With no `base_range`, limits come from the readings that a baseline is learned from."""
    parts: dict[str, list[Series]] = {}
    latest = ""
    period = Period(1, sys.maxsize, **file.filtered(labels))
    for stretch in file.stretches(period):
        for name in stretch.by_variant:
            parts.setdefault(name, []).append(Series.of(choice, name, stretch))
        latest = stretch.latest_variant(choice.column) or latest
    if variant is None:
        variant = latest
        if len(parts) > 1:
            file.tally.warn(f'this is the variant "{variant}"; --variant chooses another')
    if variant not in parts:
        raise CannotStudy(f'no row is of the variant "{variant}"')
    series = Series.joined(parts[variant])
    learned = series.leading(file.definition.baseline.learn_from)
    base = Base.of(choice, series.between(*base_range) if base_range else learned)
    return control_chart(choice, variant, base, series)


def capability_of_file(
    file: StudiedFile, period: Period, by: str | None, names: Sequence[str]
) -> dict[str, Any]:
    definition = file.definition
    if definition.specification is None:
        raise CannotStudy("capability needs limits: give --lsl or --usl, or a --line that has them")
    columns = sorted({column_named(definition, name) for name in names})
    capability, variance = (
        CapabilityStudy(definition, by, columns),
        VarianceStudy(definition, columns),
    )
    for stretch in file.stretches(period, [by]):
        capability.add(stretch)
        variance.add(stretch)
    if not (rows := capability.rows()):
        raise CannotStudy("none of the chosen readings has specification limits")
    return {"capability": rows, "variance": variance.rows()}


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}
