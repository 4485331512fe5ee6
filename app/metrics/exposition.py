"""Every metric, and the page that prometheus-client writes of them.

A plant has some hundred thousand series, and the client builds an object for each. So a large page
is written by a child process of low priority, which runs this module.
"""

import asyncio
import gzip
import os
import subprocess
import sys
from collections.abc import Iterator, Mapping

import msgspec
from prometheus_client import Metric, generate_latest
from prometheus_client.registry import Collector

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"
INLINE_SERIES = 500
"""So many take a few milliseconds to write."""

METRICS = {
    "arrivals_total": "Arrivals stored.",
    "duplicates_total": "Arrivals that had been stored before.",
    "rejected_rows_total": "Rows that could not be used.",
    "bad_quality_values_total": "Values taken as missing because they were marked bad, or stale.",
    "decision_seconds": "Time from having a request's body to committing its decision.",
    "last_arrival_timestamp_seconds": "When the line's last arrival was received.",
    "uncharted_arrivals": "Arrivals that are stored and wait to be charted.",
    "learning": "1 while the line has no baseline to monitor with.",
    "learning_progress_ratio": "How far the baseline being learned has got, from 0 to 1.",
    "monitor_failed": "1 while a failure has stopped the line's charts.",
    "alarms_opened_total": "Alarms opened.",
    "alarm_active": "1 while the line has an active alarm.",
    "alarm_unacknowledged": "1 while an active alarm waits to be acknowledged.",
    "line_shelved": "1 while the whole line is shelved.",
    "stage_statistic_ratio": "The stage's largest statistic over its limit; 1 or more signals.",
    "active_alarms": "Active alarms, by priority, acknowledgement, and fresh or standing.",
    "stage_alarms": "Active alarms that name the stage, by priority and acknowledgement.",
    "stage_in_alarm": "1 while an active alarm names the stage.",
    "stage_last_arrival_timestamp_seconds": "When the stage's last reading was received.",
    "stage_shelved": "1 while the stage has a shelf of its own; otherwise absent.",
    "active_notices": "Active notices, by kind and stage; absent if there are none.",
    "source_up": "1 while the source is connected and has no problem.",
    "source_messages_total": "Messages, notifications or files that the source has received.",
    "source_gaps_total": "Stretches of time in which the source may have lost data.",
    "target_failing": "1 if the last attempt to reach the target failed.",
    "target_pending_messages": "Webhook messages that wait to be delivered.",
    "target_abandoned_messages_total": "Webhook messages given up after days of failure.",
}
_HISTOGRAMS = ("decision_seconds",)


class Series(msgspec.Struct, array_like=True, gc=False):
    """One series, or several that differ in the label `by` alone."""

    labels: dict[str, str]
    values: dict[str, float]
    by: str | None = None
    suffix: str = ""


class Page(Collector):
    def __init__(self, series: dict[str, list[Series]] | None = None) -> None:
        self._series = series or {metric: [] for metric in METRICS}

    def add(self, metric: str, value: float, /, **labels: str) -> None:
        self._series[metric].append(Series(labels, {"": value}))

    def add_by_stage(self, metric: str, values: Mapping[str, float], /, **labels: str) -> None:
        self._series[metric].append(Series(labels, dict(values), "stage"))

    def add_histogram(
        self, metric: str, buckets: Mapping[str, float], total: float, /, **labels: str
    ) -> None:
        """`buckets` are cumulative, by their upper bounds, up to `+Inf`."""
        self._series[metric] += [
            Series(labels, dict(buckets), "le", "_bucket"),
            Series(labels, {"": buckets["+Inf"]}, suffix="_count"),
            Series(labels, {"": total}, suffix="_sum"),
        ]

    def collect(self) -> Iterator[Metric]:
        for metric, words in METRICS.items():
            name = f"stagewatch_{metric}"
            kind = "counter" if metric.endswith("_total") else "gauge"
            kind = "histogram" if metric in _HISTOGRAMS else kind
            family = Metric(name.removesuffix("_total"), words, kind)
            for series in self._series[metric]:
                for key, value in series.values.items():
                    labels = series.labels | {series.by: key} if series.by else series.labels
                    family.add_sample(name + series.suffix, labels, value)
            yield family

    async def render(self, zipped: bool) -> bytes:
        if sum(len(each.values) for own in self._series.values() for each in own) <= INLINE_SERIES:
            return self._text(zipped)
        child = await asyncio.to_thread(
            subprocess.run,
            [sys.executable, "-P", "-m", __name__, *["--gzip"] * zipped],
            input=msgspec.msgpack.encode(self._series),
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            check=True,
        )
        text: bytes = child.stdout
        return text

    def _text(self, zipped: bool) -> bytes:
        text = generate_latest(self)
        return gzip.compress(text, 1) if zipped else text


if __name__ == "__main__":
    os.nice(5)
    given = msgspec.msgpack.decode(sys.stdin.buffer.read(), type=dict[str, list[Series]])
    sys.stdout.buffer.write(Page(given)._text("--gzip" in sys.argv))
