"""Every kind of monitor. A new one is added here, and nowhere else."""

from collections.abc import Sequence
from itertools import groupby
from typing import Annotated

from pydantic import Field

from app.monitoring.monitors.bssm import BssmSettings, is_inspection
from app.monitoring.monitors.cuscore import CuscoreSettings
from app.monitoring.monitors.monitor import MonitorSettings
from app.monitoring.monitors.multistage import MultistageSettings
from app.monitoring.monitors.wavelet import WaveletSettings
from app.monitoring.schema import Measurement
from charts import Chart
from charts.autocorrelated import SeriesChart
from charts.binary import BssmChart
from charts.multistage import MultistageChart, StateSpaceLine

AnyMonitor = Annotated[
    MultistageSettings | CuscoreSettings | WaveletSettings | BssmSettings,
    Field(discriminator="chart"),
]

CHARTS: dict[str, type[Chart]] = {
    "multistage": MultistageChart,
    "series": SeriesChart,
    "bssm": BssmChart,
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


def default_monitors(measurements: Sequence[Measurement]) -> list[AnyMonitor]:
    monitors: list[AnyMonitor] = []
    if any(each.type == "continuous" for each in measurements):
        monitors += [
            MultistageSettings(chart="fdr-cusum"),
            MultistageSettings(chart="fdr-shewhart"),
        ]
    if any(map(is_inspection, measurements)):
        monitors.append(BssmSettings(chart="bssm"))
    return monitors
