import re
import signal

import numpy as np
import pytest

from app.demo.lines import HOOD, LINES
from app.monitoring.definition import LineDefinition
from tests.servers import sql, wait_until


def readings(line, shifts, products=3000):
    make, columns = line.process(np.random.default_rng(0)), {}
    for number in range(products):
        for _, values in make(number, shifts):
            for name, value in values.items():
                if not isinstance(value, str):
                    columns.setdefault(name, []).append(value)
    return {name: np.array(values) for name, values in columns.items()}


@pytest.mark.parametrize("line", LINES, ids=lambda line: line.name)
def test_a_fault_shows_at_its_stage_and_not_before(line):
    stages = LineDefinition.model_validate(line.definition).stages
    healthy = readings(line, {})
    assert set(healthy) == {m.name for stage in stages for m in stage.measurements}
    for fault in line.faults:
        faulty = readings(line, fault.shifts)

        def moved(name, faulty=faulty):
            scaled = (faulty[name] - healthy[name].mean()) / healthy[name].std()
            return np.mean(scaled**2) > 1.5

        changed = [s.name for s in stages if any(moved(m.name) for m in s.measurements)]
        assert changed[0] == next(iter(fault.shifts))


def test_the_hood_follows_the_published_gains():
    hanging, painting, hardware, finesse = readings(HOOD, {"hanging": 10}).values()
    gains = [
        b.mean() / a.mean()
        for a, b in [(hanging, painting), (painting, hardware), (hardware, finesse)]
    ]
    assert gains == pytest.approx([1.15, 0.98, 1.06], abs=0.005)


def test_the_demo_tells_of_a_fault_and_its_alarm_and_leaves_real_data_alone(serve, settings):
    demo = serve(command="demo")
    told = r"car-hood +injecting a fault: painting.*car-hood +ALARM \d+( now)?: painting: "
    wait_until(lambda: re.search(told, demo.log.read_text(), re.DOTALL), 120)
    assert demo.stop(signal.SIGINT) == 0
    assert "Traceback" not in demo.log.read_text()
    assert not settings.data_dir.exists()
    assert sql(settings.database_url, "SELECT to_regclass('lines') IS NULL") == ["t"]
