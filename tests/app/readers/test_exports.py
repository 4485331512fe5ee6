"""Each shared export, with the draft that `init` prints for it left untouched."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from app.cli.main import cli
from app.monitoring.arrivals import NO_TIME
from app.monitoring.definition_text import read_definition
from app.readers import read_payload
from tests.app.readers.exports import EXPORTS
from tests.app.readers.sheets import Tried


@pytest.fixture
def tried(shared_data):
    return lambda name: Tried((shared_data / "exports" / name).read_bytes())


@pytest.fixture
def run(shared_data):
    def invoke(command, name, *options):
        arguments = [command, shared_data / "exports" / name, *options]
        result = CliRunner().invoke(cli, list(map(str, arguments)))
        assert result.exit_code == 0, result.output
        return result

    return invoke


@pytest.mark.parametrize("name", EXPORTS)
def test_the_right_values(tried, name):
    count, medians = EXPORTS[name]
    export = tried(name)
    assert len(export.parsed.arrivals) == count
    found = {each: np.median(readings) for each, readings in export.readings.items()}
    assert found == pytest.approx(medians, rel=0.02)
    assert [r.row for r in export.parsed.rejected] == ([82] if name == "wincc.csv" else [])
    assert f"# Read {count} products" in export.draft


@pytest.mark.parametrize(
    ("name", "measurement", "limits"),
    [
        ("cmm_chr.txt", "Slot width", (5.985, 6, 6.015)),
        ("bush.dfq", "Bore", (11.95, None, 12.05)),
        ("limit-rows.csv", "Bore", (11.95, 12, 12.05)),
        ("limit-rows.csv", "Length", (39.9, 40, 40.1)),
        ("titled.xlsx", "Length", (39.9, 40, 40.1)),
        ("parts-in-columns.csv", "Step", (2.45, 2.5, 2.55)),
    ],
)
def test_the_limits(tried, name, measurement, limits):
    assert tried(name).limits[measurement] == limits


def test_times_units_verdicts_and_labels(tried):
    for name in ("bush.dfq", "tightening.json", "wincc.csv"):
        assert NO_TIME not in tried(name).parsed.arrivals.times
    assert tried("clock-only.csv").readings["Diameter"][:3] == [11.997, 11.994, 11.992]
    assert list(tried("units-in-cells.csv").units.values()) == ["mm", "g", "%", None]
    assert tried("tightening.json").readings["torqueStatus"].count(0) == 3
    assert tried("lab.csv").readings["iron"][-10:] == [0.5] * 10
    assert tried("operator-number.csv").line.label_fields == ["Operator"]


def test_a_historians_codes_are_asked_for(tried, run):
    assert "To settle first" in run("init", "historian.csv").stderr
    export = tried("historian.csv")
    assert "long_rows: {good:" in export.draft
    settled = export.draft.replace("quality: Quality}", "quality: Quality, good: [0, 133]}")
    parsed = read_payload(read_definition(settled.encode()), export.content)
    assert parsed.arrivals.values.tolist() == [[180.1], [180.2]]


@pytest.mark.parametrize(
    ("name", "faulty", "onset"),
    [
        ("cmm_chr.txt", "Bore A", 46),
        ("limit-rows.csv", "Bore", 46),
        ("lab.csv", "iron", 51),
        ("wincc.csv", None, None),
    ],
)
def test_init_and_then_analyze(run, tmp_path, name, faulty, onset):
    drafted = run("init", name)
    assert drafted.stderr.startswith(f"Read {EXPORTS[name][0]} products")
    (tmp_path / "line.yaml").write_bytes(drafted.stdout_bytes)
    result = json.loads(run("analyze", name, "--line", tmp_path / "line.yaml", "--json").stdout)
    findings = [finding for alarm in result["alarms"] for finding in alarm["findings"]]
    assert {finding["measurement"] for finding in findings} == ({faulty} if faulty else set())
    assert all(abs(finding["onset"]["position"] - onset) <= 1 for finding in findings)


def test_screening_a_card(run):
    result = run("screen", "subgroup-card.csv", "--method", "traditional", "--json")
    [screened] = json.loads(result.stdout)["measurements"]
    assert (screened["subgroups"], screened["subgroup_size"]) == (25, 5)
    assert [point["subgroup"] for point in screened["points"]] == ["15"]


def test_screening_subgroups_of_unequal_size(run):
    assert "24 subgroups of unequal size, 2 to 12" in run("screen", "unequal-subgroups.csv").stdout
    result = run("screen", "unequal-subgroups.csv", "--json")
    [screened] = json.loads(result.stdout)["measurements"]
    widths = {each["size"]: each["upper"] - each["lower"] for each in screened["limits_by_size"]}
    assert widths[2] / widths[12] == pytest.approx(6**0.5, rel=0.1)
