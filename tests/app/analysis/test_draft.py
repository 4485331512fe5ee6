import json
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from app.analysis.draft import draft_from_bytes
from app.cli.main import cli
from app.monitoring.definition_text import BadDefinition, read_definition
from app.readers import Unreadable, read_payload
from tests.app.readers.reading import workbook


def drafted(content):
    """The draft, which must read its own file with nothing rejected."""
    content = content.encode() if isinstance(content, str) else content
    definition = read_definition(draft_from_bytes(content).encode())
    parsed = read_payload(definition, content)
    assert len(parsed.arrivals)
    assert parsed.rejected == []
    return definition


def stages(definition):
    return {stage.name: [m.name for m in stage.measurements] for stage in definition.stages}


EXPORT = [["Serial No", "Datum", "Uhrzeit", "Type", "saw_mass", "saw_len", "mill_ok", "note"]] + [
    [
        f"{i:03}",
        "02.03.2026",
        f"09:00:{i:02}",
        "AB"[i % 2],
        f"0,{i}",
        f"{i * i}",
        "NOK"[i > 0 :],
        "x",
    ]
    for i in range(12)
]


@pytest.mark.parametrize(
    "content",
    [
        "\n".join(map(";".join, EXPORT)),
        "Report\nPlant;7\nDate;02.03.2026\n\n" + "\n".join(map(";".join, EXPORT)),
        "\n".join(map("\t".join, EXPORT)).encode("utf-16"),
        json.dumps([dict(zip(EXPORT[0], row, strict=True)) for row in EXPORT[1:]]),
        workbook([["Report"], *EXPORT]),
    ],
    ids=range(5),
)
def test_product_time_variant_types_and_stages_are_guessed(content):
    line = drafted(content)
    assert (line.product_field, line.variant_field) == ("Serial No", "Type")
    assert line.time_field == ["Datum", "Uhrzeit"]
    assert stages(line) == {"saw": ["saw_mass", "saw_len"], "mill_ok": ["mill_ok"]}
    assert [m.type for m in line.measurements] == ["continuous", "continuous", "pass_fail"]


def test_long_rows_state_their_stages():
    rows = [f"P{i},{at},{name},{i * i}" for i in range(5) for at, name in ["sa", "sb", "mc"]]
    line = drafted("\n".join(["part,station,parameter,value", *rows]))
    assert (line.product_field, stages(line)) == ("part", {"s": ["a", "b"], "m": ["c"]})


def test_a_name_that_two_stations_use_is_a_measurement_in_each():
    rows = [
        f"P{i},{at},temp,{i * i + hot}" for i in range(3) for at, hot in [("saw", 0), ("oven", 200)]
    ]
    content = "\n".join(["part,station,parameter,value", *rows])
    line = drafted(content)
    assert stages(line) == {"saw": ["saw.temp"], "oven": ["oven.temp"]}
    values = read_payload(line, content.encode()).arrivals.values
    assert values.tolist() == [[0, 200], [1, 201], [4, 204]]


def test_telegraf_metrics_are_stages(shared_data):
    line = drafted((shared_data / "gateways/telegraf.lp").read_bytes())
    assert line.product_field == "serial"
    assert stages(line) == {"saw": ["weight", "saw.pass", "cycle"], "mill": ["mill.pass", "depth"]}


def test_headers_with_units_and_line_breaks():
    header = ["Serial\nNo", "Weight\n(kg)", "Depth [µm]", "t[0]"]
    line = drafted(workbook([header, *([f"P{i}", i / 3, i / 7, i / 9] for i in range(5))]))
    assert line.product_field == "Serial No"
    named = [(m.name, m.unit) for m in line.measurements]
    assert named == [("Weight", "kg"), ("Depth", "µm"), ("t[0]", None)]


def test_a_historians_paths_name_their_stages():
    tags = ["L1/Saw/Weight", "L1/Saw/Length", "L1/Mill/Depth"]
    rows = [f"2026-03-02 09:00:0{i},{tag},{i * i}" for i in range(3) for tag in tags]
    line = drafted("\n".join(["t_stamp,tagpath,value", *rows]))
    assert stages(line) == {"Saw": ["Weight", "Length"], "Mill": ["Depth"]}


def test_stations_that_report_separately_are_stages(shared_data):
    line = drafted((shared_data / "cylinders/arrivals.csv").read_bytes())
    assert (line.product_field, line.baseline.learn_from) == ("part_id", 500)
    assert [len(stage.measurements) for stage in line.stages] == [1, 4]


def test_labels_are_left_out_and_counts_get_their_sample_size(shared_data):
    [counts] = drafted((shared_data / "textbook/orangejuice.txt").read_bytes()).measurements
    assert (counts.name, counts.type, counts.sample_size) == ("D", "defectives", 50)
    pump = drafted((shared_data / "pump-rig/other_5.csv").read_bytes())
    assert (pump.time_field, len(pump.measurements)) == ("datetime", 8)


def test_a_series_with_no_header(shared_data):
    assert stages(drafted((shared_data / "textbook/series-a.txt").read_bytes())) == {
        "value": ["value"]
    }


def test_tags_become_sources(shared_data):
    line = drafted((shared_data / "gateways/kepware.json").read_bytes())
    assert line.product_field == "Line1.Saw.Serial"
    assert stages(line)["Saw"] == ["Weight", "Pass"]
    assert line.measurements[0].source == "Line1.Saw.Weight"


def test_an_ambiguity_heads_the_draft():
    draft = draft_from_bytes(b"time,weight\n03/04/2026,1.5\n03/05/2026,1.7\n")
    assert draft.startswith('# TO SETTLE FIRST: row 2: the date "03/04/2026" is ambiguous')
    assert read_definition(draft.replace("# date_order", "date_order").encode()).date_order == "dmy"


def test_a_draft_that_would_reject_every_row_says_so():
    draft = draft_from_bytes(b"time,weight\nearly,1.5\nlate,1.7\n")
    assert draft.startswith("# TO SETTLE FIRST: row 2 is rejected, and 1 more")
    assert 'cannot read "early" as a time' in draft


@pytest.mark.parametrize(
    "name", ["no", "1e3", "a: b", "#x", "[b]", "x, y", 'q"', "null", "é\u2028x", "👨\u200d🎨"]
)
def test_any_name_stays_a_name(name):
    content = json.dumps([{name: value, f"{name} id": "t"} for value in (0.5, 0.7)])
    assert [m.name for m in drafted(content).measurements] == [name]


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from([*',;\t\n\n "\0', "a", "A", "id", "time", "1", "0.5", "1.1.26"])))
def test_any_text_gives_a_valid_draft_or_a_message(pieces):
    try:
        draft = draft_from_bytes("".join(pieces).encode())
    except Unreadable:
        return
    assert read_definition(draft.encode()).measurements


def test_the_command_prints_the_draft_or_says_why_not(tmp_path):
    path = tmp_path / "parts.csv"
    path.write_text("größe\n1.5\n1.7\n", encoding="utf-8")
    result = CliRunner().invoke(cli, ["init", str(path)])
    assert stages(read_definition(result.stdout_bytes)) == {"größe": ["größe"]}
    path.write_text("part_id,note\n1,a\n2,b\n")
    result = CliRunner().invoke(cli, ["init", str(path)])
    assert result.exit_code == 1
    assert 'no column looks like a measurement ("note": text)' in result.stderr


def test_machines_lots_tools_and_set_points_are_proposed_and_not_charted():
    header = (
        "shot,mold_code,api_lot,cut_tool,tool_age,shift,api_water,cut_depth,oven_temp,oven_temp_sp"
    )
    rows = [
        f"{i},{i % 3},{i // 10},T{i // 25},{i % 25},{i // 40 % 2 + 1},"
        f"1.{i % 7},2.{i % 9},18{i % 4}.5,180"
        for i in range(100)
    ]
    header, rows = f"{header},api_purity,cut_width", [f"{r},9.{len(r)},4.{len(r)}" for r in rows]
    line = drafted("\n".join([header, *rows]))
    assert stages(line) == {
        "api": ["api_water", "api_purity"],
        "cut": ["cut_depth", "cut_width"],
        "oven_temp": ["oven_temp", "oven_temp_sp"],
    }
    assert [(s.stream_field, s.lot_field, s.tool_field) for s in line.stages] == [
        ("mold_code", "api_lot", None),
        ("mold_code", None, "cut_tool"),
        ("mold_code", None, None),
    ]
    assert (line.label_fields, line.measurements[4].setpoint_field) == (["shift"], "oven_temp_sp")


def test_a_word_for_a_role_does_not_take_a_measurement():
    rows = [f"{i % 7}.5,{i * 37 % 101},1.{i % 3}" for i in range(100)]
    line = drafted("\n".join(["head,color_shift,tool_temp", *rows]))
    assert (len(line.measurements), line.labels) == (3, ())


def test_the_tablet_plant_gets_its_lot_and_a_length_that_each_strength_fills(shared_data):
    content = (shared_data / "plants/tablets/data.csv").read_bytes()
    line = drafted(content)
    assert (line.variant_field, line.stages[0].lot_field) == ("strength", "api_lot")
    rarest = min(Counter(read_payload(line, content).arrivals.variants).values())
    assert line.baseline.learn_from == rarest // 2


@pytest.mark.parametrize(
    ("header", "kind", "size"),
    [("rejects,inspected", "defectives", "inspected"), ("flaws,area", "defects", "area")],
)
def test_counts_of_samples_that_vary(header, kind, size):
    line = drafted("\n".join([header, *(f"{i * 5 % 7},{40 + i * 3 % 11}" for i in range(30))]))
    assert [(m.type, m.sample_size_field) for m in line.measurements] == [
        (kind, size),
        ("companion", None),
    ]


@pytest.mark.parametrize(
    ("written", "near"),
    [
        ("stages: [{name: s, measurements: [{name: m, lsll: 1}]}]", "lsl"),
        ("stages: [{name: s, measurements: [m], lsll: 1}]", None),
        ("stages: [{name: s, measurements: [m]}]\nlearn_form: 50", None),
        ("stages: [{name: s, measurements: [m]}]\nbaseline: {learn_form: 50}", "learn_from"),
        (
            "stages: [{name: s, measurements: [m]}]\nmonitors: [{chart: fdr-cusum, wieght: 1}]",
            "weight",
        ),
    ],
)
def test_a_mistyped_key_gets_a_suggestion_from_its_own_place(written, near):
    with pytest.raises(BadDefinition) as refusal:
        read_definition(written.encode())
    assert str(refusal.value).endswith(f'did you mean "{near}"?' if near else "unknown key")
