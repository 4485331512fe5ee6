"""Every kind of monitor. A new one is added here, and nowhere else."""

from collections.abc import Sequence
from itertools import groupby
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from app.monitoring.monitors.bssm import BssmSettings, is_inspection
from app.monitoring.monitors.classical import ClassicalSettings
from app.monitoring.monitors.cuscore import CuscoreSettings
from app.monitoring.monitors.monitor import MonitorSettings
from app.monitoring.monitors.multistage import MultistageSettings
from app.monitoring.monitors.wavelet import WaveletSettings
from app.monitoring.schema import Measurement, Section
from charts import Chart
from charts.autocorrelated import SeriesChart
from charts.binary import BssmChart
from charts.classical import ClassicalChart
from charts.multistage import MultistageChart, StateSpaceLine

AnyMonitor = (
    MultistageSettings | CuscoreSettings | WaveletSettings | BssmSettings | ClassicalSettings
)


class Defaults(Section):
    """Stands for the monitors that the line would have without a list."""

    chart: Literal["defaults"]


def _written_out(entry: Any) -> Any:
    return {"chart": "defaults"} if entry in ("default", "defaults") else entry


MonitorEntry = Annotated[
    AnyMonitor | Defaults, Field(discriminator="chart"), BeforeValidator(_written_out)
]

CHARTS: dict[str, type[Chart]] = {
    "multistage": MultistageChart,
    "series": SeriesChart,
    "bssm": BssmChart,
    "classical": ClassicalChart,
}
"""By the name under which each is stored."""


def planned(
    entries: Sequence[MonitorSettings], known: StateSpaceLine | None
) -> list[MonitorSettings]:
    """The monitors that a definition's entries make, those of the whole line last."""
    monitors: list[MonitorSettings] = []
    for _, group in groupby(sorted(entries, key=lambda entry: entry.whole_line), key=type):
        alike = list(group)
        monitors += alike[0].combined(alike, known)
    return monitors


def chosen(
    entries: Sequence[AnyMonitor | Defaults] | None, measurements: Sequence[Measurement]
) -> list[AnyMonitor]:
    """An entry for the same chart of the same measurement takes a default's place."""
    own = [each for each in entries or () if not isinstance(each, Defaults)]
    if entries is not None and len(own) == len(entries):
        return own

    def gist(monitor: AnyMonitor) -> tuple[str, str]:
        return monitor.chart, getattr(monitor, "measurement", "").casefold()

    restated = set(map(gist, own))
    return [each for each in _default_monitors(measurements) if gist(each) not in restated] + own


def _default_monitors(measurements: Sequence[Measurement]) -> list[AnyMonitor]:
    monitors: list[AnyMonitor] = []
    if any(each.type == "continuous" for each in measurements):
        monitors += [
            MultistageSettings(chart="fdr-cusum"),
            MultistageSettings(chart="fdr-shewhart"),
        ]
    if any(map(is_inspection, measurements)):
        monitors.append(BssmSettings(chart="bssm"))
    counts = (m for m in measurements if m.is_count and m.watch and not is_inspection(m))
    return [*monitors, *map(ClassicalSettings.by_default, counts)]
