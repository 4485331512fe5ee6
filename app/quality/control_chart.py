"""A classical control chart of stored readings, as the API shows it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app.monitoring.arrivals import format_time
from app.monitoring.classical import sampling_for
from app.quality.series import ChartChoice, Series
from app.quality.stretch import CannotStudy
from charts import CannotFit
from charts.classical import ControlLimits, Samples, broken_rules
from charts.classical.limits import OF_COUNTS, Plotted
from charts.classical.rules import RULES
from charts.classical.samples import LARGEST_SUBGROUP

SPREADS = {"xbar-r": "r", "xbar-s": "s", "i-mr": "mr"}
_FEW_SAMPLES = 20
_OVERDISPERSED = 1.5
_FEW_COUNTED = 5


@dataclass(frozen=True)
class Base:
    """Limits, and the stretch that they came from."""

    limits: ControlLimits
    first: int
    last: int
    samples: int
    notes: tuple[str, ...]

    @classmethod
    def of(cls, choice: ChartChoice, series: Series) -> "Base":
        samples = series.samples(choice)
        try:
            limits = ControlLimits.fit(choice.chart, samples, choice.laney)
        except CannotFit as error:
            raise CannotStudy(f'no limits for "{choice.measurement.name}": {error}') from None
        first, last = series.positions[[samples.first[0], samples.last[-1]]].tolist()
        return cls(limits, first, last, len(samples), tuple(_notes(choice, limits, samples)))


def control_chart(
    choice: ChartChoice,
    variant: str,
    base: Base,
    series: Series,
    limit: int | None = None,
    trial: Sequence[float] = (),
) -> dict[str, Any]:
    """The newest `limit` points. `trial` readings follow them, as points with no position."""
    stored = series.samples(choice)
    tried = _trial(choice, trial)
    samples = Samples.joined(stored, tried)
    start = max(len(stored) - limit, 0) if limit else 0
    places = [
        {
            "position": int(series.positions[last]),
            "first": int(series.positions[first]),
            "product": series.products[last],
            "time": format_time(series.times[last]),
            "subgroup": series.subgroups[last],
        }
        for first, last in zip(stored.first[start:], stored.last[start:], strict=True)
    ]
    places += [dict.fromkeys(("position", "first", "product", "time", "subgroup"))] * len(tried)

    def pane(plotted: Plotted, rules: Sequence[int]) -> dict[str, Any]:
        broken = broken_rules(plotted.scores, rules, plotted.values)
        columns = samples.sizes, plotted.values, plotted.centres, plotted.lower, plotted.upper
        table = np.column_stack(columns)[start:].tolist()
        points = [
            place
            | dict(zip(("n", "value", "centre", "lcl", "ucl"), row, strict=True))
            | {"rules": [rule for rule in broken if broken[rule][index]]}
            for index, (place, row) in enumerate(zip(places, table, strict=True), start)
            if row[1] == row[1]
        ]
        centres = sorted(point["centre"] for point in points)
        return {"centre": centres[len(centres) // 2] if centres else None, "points": points}

    try:
        spread = base.limits.plot_spread(samples)
    except CannotFit as error:
        raise CannotStudy(str(error)) from None
    return {
        "measurement": choice.measurement.name,
        "unit": choice.measurement.unit,
        "variant": variant or None,
        "chart": choice.chart,
        "subgroup": choice.subgroup and choice.subgroup.model_dump(exclude_none=True),
        "rules": {str(rule): RULES[rule] for rule in choice.rules},
        "base": {"first": base.first, "last": base.last, "samples": base.samples},
        "sigma": base.limits.sd,
        "laney": base.limits.dispersion if choice.laney else None,
        "notes": base.notes,
        **pane(base.limits.plot(samples), choice.rules),
        "spread": spread and {"chart": SPREADS[choice.chart], **pane(spread, [1])},
    }


def _trial(choice: ChartChoice, readings: Sequence[float]) -> Samples:
    if readings and choice.measurement.sample_size_field:
        raise CannotStudy("a trial count cannot be charted where the sample size varies")
    sampling = sampling_for(choice.measurement, choice.subgroup)
    sampling = replace(sampling, subgroup=sampling.subgroup and LARGEST_SUBGROUP)
    return sampling.samples(np.array(readings, float))


def _notes(choice: ChartChoice, limits: ControlLimits, samples: Samples) -> list[str]:
    notes = []
    if len(samples) < _FEW_SAMPLES:
        notes.append(f"The limits rest on only {len(samples)} points; 20 to 25 are usual.")
    if choice.chart in OF_COUNTS:
        if limits.mean * samples.sizes.mean() < _FEW_COUNTED:
            notes.append("Counts this low cross three-sigma limits more often than 1 in 370.")
        dispersion = ControlLimits.fit(choice.chart, samples, laney=True).dispersion
        if not choice.laney and dispersion > _OVERDISPERSED:
            notes.append(
                f"The counts vary {dispersion:.1f} times as much as sampling explains. "
                "Laney's correction allows for that."
            )
    elif len(samples) >= _FEW_SAMPLES and (wider := limits.plot(samples).scores.std()) > 1.3:
        notes.append(
            f"The points that the limits came from vary {wider:.1f} times as much as the limits "
            "assume. The level moves, or readings follow each other, so expect many signals."
        )
    return notes
