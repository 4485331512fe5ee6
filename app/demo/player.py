"""Plays one simulated line against the service, and tells what happens."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import count, cycle, repeat
from typing import Any

import httpx
import numpy as np

from app.demo.lines import DemoLine, Fault

FIRST_FAULT_SECONDS = 3
FAULT_SECONDS = 30
HEALTHY_SECONDS = 75


def schedule(line: DemoLine, first_fault: int) -> Iterator[Fault | None]:
    """The fault in force in each second."""
    yield from repeat(None, first_fault)
    for fault in cycle(line.faults):
        yield from repeat(fault, FAULT_SECONDS)
        yield from repeat(None, HEALTHY_SECONDS)


class Player:
    """`set_up` once, then `play_second` every second."""

    def __init__(
        self, line: DemoLine, client: httpx.Client, say: Callable[[str], None], first_fault: int
    ) -> None:
        self.line = line
        self.has_alarmed = False
        self._client = client
        self._print = say
        self._path = f"/v1/lines/{line.name}"
        self._process = line.process(np.random.default_rng(list(line.name.encode())))
        self._numbers = count(1)
        self._schedule = schedule(line, first_fault)
        self._fault: Fault | None = None
        self._told: tuple[int, set[tuple[str, str]], bool] | None = None
        self._monitoring = False

    def set_up(self) -> None:
        self._client.delete(self._path)  # an earlier run's
        self._client.put(self._path, json=self.line.definition).raise_for_status()
        self._post(self.line.history)

    def play_second(self) -> None:
        if self._monitoring:
            self._switch_to(next(self._schedule))
        elif self._get(self._path)["status"] == "monitoring":
            self._monitoring = True
            self._say("monitoring")
        self._post(self.line.per_second)
        for alarm in self._get("/v1/alarms", line=self.line.name, limit=1)["alarms"]:
            self._tell(alarm)

    def _switch_to(self, fault: Fault | None) -> None:
        if fault is not self._fault:
            self._say("repaired" if fault is None else f"injecting a fault: {fault.story}")
        self._fault = fault

    def _post(self, products: int) -> None:
        now, shifts = datetime.now(UTC), self._fault.shifts if self._fault else {}
        arrivals = [
            {
                "product": f"{self.line.serial_prefix}-{number:05}",
                "time": (now - timedelta(seconds=to_come / self.line.per_second)).isoformat(),
                "values": {k: round(v, 4) for k, v in readings.items() if not isinstance(v, str)},
                "labels": {k: v for k, v in readings.items() if isinstance(v, str)},
            }
            for to_come in reversed(range(products))
            for number, readings in self._process(next(self._numbers), shifts)
        ]
        self._client.post(f"{self._path}/measurements", json=arrivals).raise_for_status()

    def _say(self, words: str) -> None:
        self._print(f"{self.line.name:<14}  {words}")

    def _get(self, path: str, **query: Any) -> Any:
        return self._client.get(path, params=query).raise_for_status().json()

    def _tell(self, alarm: dict[str, Any]) -> None:
        subjects = {(finding["stage"], finding["kind"]) for finding in alarm["findings"]}
        news = (alarm["id"], subjects, alarm["cleared"] is not None)
        if news == self._told:
            return
        is_new = self._told is None or self._told[0] != alarm["id"]
        if is_new or not alarm["cleared"]:
            chance = " (no fault is injected now)" if is_new and self._fault is None else ""
            self._say(f"ALARM {alarm['id']}{'' if is_new else ' now'}: {alarm['sentence']}{chance}")
        if alarm["cleared"]:
            self._say(f"alarm {alarm['id']} cleared")
        self._told = news
        self.has_alarmed = True
