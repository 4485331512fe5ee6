import json

import numpy as np
import pytest
from typer.testing import CliRunner

from app.cli.main import cli


def run(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)))


def document(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def signals(pane):
    return [number for number, point in enumerate(pane["points"], 1) if point["rules"]]


@pytest.mark.parametrize("grouping", ["--subgroup-size=5", "--subgroup-column=sample"])
def test_piston_rings_give_the_published_chart(shared_data, grouping):
    chart = document("chart", shared_data / "textbook/pistonrings.txt", grouping, "--base-last=125")
    point = chart["points"][0]
    expected = (74.00118, 73.98805, 74.0143)
    assert (chart["centre"], point["lcl"], point["ucl"]) == pytest.approx(expected, abs=6e-6)
    assert (signals(chart), signals(chart["spread"])) == ([37, 38, 39], [])


def test_orange_juice_gives_the_published_chart(shared_data):
    chart = document("chart", shared_data / "textbook/orangejuice.txt", "--base-last=30")
    assert (chart["chart"], chart["centre"]) == ("p", pytest.approx(0.2313333))
    assert [number for number in signals(chart) if number <= 30] == [15, 23]


def test_series_a_signals_17_times_and_the_text_says_why(shared_data):
    path = shared_data / "textbook/series-a.txt"
    assert len(signals(document("chart", path))) == 17
    assert "expect many signals" in " ".join(run("chart", path).stdout.split())


@pytest.fixture
def parts(tmp_path):
    """Two types with a Ppk of 1.67 each."""
    rng, rows = np.random.default_rng(0), ["type,machine,depth"]
    for n in range(4000):
        kind, machine = "AB"[n // 100 % 2], f"M{n % 2 + 1}"
        rows.append(f"{kind},{machine},{rng.normal(5 + (kind == 'B'), 0.02):.4f}")
    (tmp_path / "parts.csv").write_text("\n".join(rows))
    (tmp_path / "line.yaml").write_text(
        "variant_field: type\nstages: [{name: mill, measurements: [{name: depth, limits:"
        " {A: {lsl: 4.9, usl: 5.1}, B: {lsl: 5.9, usl: 6.1}}}]}]"
    )
    return tmp_path / "parts.csv", f"--line={tmp_path / 'line.yaml'}"


def test_each_variant_is_held_to_its_own_limits(parts):
    rows = document("capability", *parts)["capability"]
    assert [(row["variant"], row["n"], row["outside"]) for row in rows] == [
        ("A", 2000, 0),
        ("B", 2000, 0),
    ]
    assert [row[k] for row in rows for k in ("cpk", "ppk")] == pytest.approx([1.67] * 4, rel=0.06)
    assert "depth, variant B, machine M2" in run("capability", *parts, "--by=machine").stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["chart", "--measurement=width"], 'no measurement "width"'),
        (["chart", "--chart=p"], "the p chart does not suit"),
        (["chart", "--rules=1,9"], 'no rule "9"'),
        (["chart", "--laney"], "is for p, np, c and u"),
        (["chart", "--variant=C"], 'no row is of the variant "C"'),
        (["chart", "--base-first=5000"], "limits need at least 2 samples"),
        (["capability", "--by=shift"], 'no row has a "shift"'),
        (["capability", "--lsl=2", "--usl=1"], "lsl (2) must be below usl (1)"),
    ],
)
def test_a_choice_that_does_not_suit_names_the_cause(parts, arguments, cause):
    result = run(arguments[0], *parts, *arguments[1:])
    assert (result.exit_code, cause in result.output) == (1, True), result.output
