"""Q-DAS and LabVIEW files."""

import pytest

from app.readers import TooLarge, Unreadable, read_file, read_payload
from app.readers.layout import qdas_keys
from tests.app.readers.reading import table
from tests.app.readers.sheets import Tried, lines


def qdas(*rows):
    """Written here with | between characteristics and ; between a value's fields."""
    return lines(*rows).replace("|", "\x0f").replace(";", "\x14")


DESCRIPTION = [
    *["K0100 2", "K1001/1 BUSH", "K2142/0 mm"],
    *["K2001/1 1", "K2002/1 Bore", "K2101/1 12", "K2110/1 11.95", "K2111/1 12.05"],
    *["K2001/2 2", "K2002/2 Runout", "K2110/2 0", "K2120/2 2", "K2111/2 0.1"],
]
FIRST, SECOND = "16.03.2026/06:00:00", "16.03.2026/06:01:00"
IN_LINES = [
    f"1.20100000000000E+0001;0;{FIRST};;#L7;0;3|0.02;0;{FIRST}",
    "K0014/0 A",
    f"11,99;0;{SECOND}|0,03",
    "K0014/0 B",
]
VALUES = {
    "in lines": IN_LINES,
    "in keys": [
        *["K0001/1 12.01", "K0001/2 0.02", f"K0004/0 {FIRST}", "K0014/0 A", "K0006/0 L7"],
        *[
            "K0008/1 3",
            "K0001 11.99|0.03",
            f"K0004/0 {SECOND}",
            "K0014/0 B",
            "K0006/2 L7",
            "K0008/0 3",
        ],
    ],
    "a characteristic at a time": [
        *["K0001/1 12.01", f"K0004/1 {FIRST}", "K0014/1 A", "K0006/1 L7", "K0008/1 3"],
        *["K0001/1 11.99", f"K0004/1 {SECOND}", "K0014/1 B", "K0006/1 L7", "K0008/1 3"],
        *["K0001/2 0.02", "K0001/2 0.03"],
    ],
}
EXPECTED = [("A", "2026-03-16T06:00:00Z", 12.01, 0.02), ("B", "2026-03-16T06:01:00Z", 11.99, 0.03)]


@pytest.mark.parametrize("way", VALUES)
def test_a_dfq_file(way):
    tried = Tried(qdas(*DESCRIPTION, *VALUES[way]))
    assert table(tried.parsed) == EXPECTED
    assert tried.parsed.arrivals.labels == {"batch": ["L7", "L7"], "operator": ["3", "3"]}
    assert tried.limits == {"Bore": (11.95, 12, 12.05), "Runout": (None, None, 0.1)}
    assert tried.units == {"Bore": "mm", "Runout": "mm"}


def test_a_description_and_its_values_in_two_files(tmp_path):
    line = Tried(qdas(*DESCRIPTION, *IN_LINES)).line
    (tmp_path / "01.dfd").write_text(qdas(*DESCRIPTION))
    with pytest.raises(Unreadable, match="needs its DFX file"):
        list(read_file(line, tmp_path / "01.dfd"))
    (tmp_path / "01.DFX").write_text(qdas(*IN_LINES))
    for name in ("01.dfd", "01.DFX"):
        [parsed] = read_file(line, tmp_path / name)
        assert (table(parsed), list(parsed.rows), parsed.warnings) == (EXPECTED, [1, 3], [])
    alone = read_payload(line, qdas(*IN_LINES).encode())
    assert (table(alone), "in order" in alone.warnings[0]) == (EXPECTED, True)
    with pytest.raises(Unreadable, match="needs its DFD file"):
        read_payload(line, qdas("1;0|2;0|3;0").encode())


def test_attributes_mark_what_is_no_reading():
    rows = ["12;0|0;255", "0;256|0.02;0", "99;129|0.03;0", "12.01;7|0.04", "1|2|3"]
    tried = Tried(qdas(*DESCRIPTION, *rows))
    assert tried.readings == {"Bore": [12, 12.01], "Runout": [0.02, 0.03, 0.04]}
    assert (tried.parsed.bad_quality, [r.row for r in tried.parsed.rejected]) == (1, [18])
    assert 'unknown attribute "7"' in tried.parsed.warnings[0]


@pytest.mark.parametrize(
    ("sizes", "kind", "readings"),
    [
        ((1, 1), "pass_fail", {"Crack": [1, 0]}),
        ((50, 50), "defectives", {"Crack": [0, 1]}),
        ((50, 20), "defectives", {"Crack": [0, 1], "Crack inspected": [50, 20]}),
    ],
)
def test_counted_characteristics(sizes, kind, readings):
    rows = [f"{size}000;{defects};0;0;{FIRST}" for defects, size in enumerate(sizes)]
    tried = Tried(qdas("K0100 1", "K2002/1 Crack", "K2004/1 1", *rows))
    assert (tried.line.measurements[0].type, tried.readings) == (kind, readings)


def test_one_name_on_two_parts_is_two_measurements():
    parts = ["K1001/1 A", "K2002/1 Bore", "K1001/2 B", "K2002/2 Bore"]
    tried = Tried(qdas("K0100 2", *parts, "1.5|7.5", "1.6|7.4"))
    assert list(tried.readings.values()) == [[1.5, 1.6], [7.5, 7.4]]


def test_a_q_das_file_is_limited(monkeypatch):
    with pytest.raises(TooLarge, match="5,000 characteristics"):
        Tried(qdas("K0100 1", "K2002/999999999 x"))
    monkeypatch.setattr(qdas_keys, "MAX_HELD_CELLS", 15)
    with pytest.raises(TooLarge, match="15 entries"):
        Tried(qdas(*DESCRIPTION, *IN_LINES))


def lvm(*segments):
    opening = ["LabVIEW Measurement|", "Writer_Version|2", "Date|2026/03/16", "Time|05:00:00"]
    return lines(*opening, "***End_of_Header***|", "|", *segments).replace("|", "\t")


def block(clock):
    return [
        *["Channels|2||", "Samples|2|2|", "Date|2026/03/16|2026/03/16|", f"Time|{clock}|{clock}|"],
        *["Y_Unit_Label|Newtons|°C|", "X_Dimension|Time|Time|", "Delta_X|0,5|0,5|"],
        *["***End_of_Header***|||", "X_Value|Force|Oven|Comment"],
    ]


@pytest.mark.parametrize("xs", [("", "", ""), ("0,0", "0,5", "60,0")], ids=["steps", "x column"])
def test_labview_segments(xs):
    first = [*block("06:00:00,25"), f"{xs[0]}|1,234|180,1", f"{xs[1]}|1,236|180,2|started"]
    tried = Tried(lvm(*first, "", *block("06:01:00"), f"{xs[2]}|1,238|NaN"))
    assert table(tried.parsed) == [
        (None, "2026-03-16T06:00:00.250000Z", 1.234, 180.1),
        (None, "2026-03-16T06:00:00.750000Z", 1.236, 180.2),
        (None, "2026-03-16T06:01:00Z", 1.238, None),
    ]
    assert (tried.units, tried.parsed.rejected) == ({"Force": "Newtons", "Oven": "°C"}, [])
