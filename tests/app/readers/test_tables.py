import zipfile
from datetime import date, datetime, time
from io import BytesIO

import pytest

from app.readers import TooLarge, Unreadable, read_payload
from tests.app.readers.reading import STAGES, line, read, table, weights, workbook

CLEAN = """product,time,weight,groove_depth,ok,burrs
007,2026-03-14T09:00:01Z,0.581,1200.5,true,0
P-2,2026-03-14T13:00:02Z,-0.579,,false,3
Pä3,2026-03-14T13:00:03Z,1.25,0.8,,30
"""
EXPECTED = [
    ("007", "2026-03-14T09:00:01Z", 0.581, 1200.5, 1, 0),
    ("P-2", "2026-03-14T13:00:02Z", -0.579, None, 0, 3),
    ("Pä3", "2026-03-14T13:00:03Z", 1.25, 0.8, None, 30),
]
HEADER, *ROWS = CLEAN.splitlines()
CELLS = [row.split(",") for row in CLEAN.splitlines()]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
LONG = [
    ",".join([*row[:2], name, row[column]])
    for row in CELLS[1:]
    for column, name in list(enumerate(CELLS[0]))[2:]
]


def lines(*rows):
    return "\n".join(rows) + "\n"


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "bars": CLEAN.replace(",", "|"),
    "semicolons with points": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1200,5", "1.200,5"),
    "thousands spaces": GERMAN.replace("1200,5", "1\xa0200,5"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "declared separator": "sep=;\n" + GERMAN,
    "spaces": CLEAN.replace(",,", ",NA,").replace(",", " "),
    "spaces within times": CLEAN.replace(",,", ",NA,").replace(",", " ").replace("4T", "4 "),
    "aligned": CLEAN.replace(",,", ",-,").replace(",", "   ").replace("groove_d", "Groove D"),
    "quoted": lines(*(",".join(f'"{cell}"' for cell in row) for row in CELLS)),
    "space after commas": CLEAN.replace(",", ", "),
    "title": "Weight report\n\n" + CLEAN,
    "title in brackets": "[Export]\n" + CLEAN,
    "export details": "Exported,2026-03-15\nweight,kg\nOperator,Ann\n" + CLEAN,
    "setting as title": "Export station=4\n" + CLEAN,
    "empty rows": lines("", HEADER, ",,,,,", ROWS[0], "  ", *ROWS[1:], ",,,,,", ""),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "header again": lines(HEADER, ROWS[0], HEADER, *ROWS[1:]),
    "code fence": f"```csv\n{CLEAN}```\n",
    "other case": lines("PRODUCT , Time,Weight,Groove Depth,OK,BURRS ", *ROWS),
    "source and stage names": CLEAN.replace("groove_depth", "Line1.Mill.Depth").replace(
        "weight", "saw.weight"
    ),
    "unit in the name": CLEAN.replace("groove_depth", "groove depth [mm]"),
    "columns reversed": lines(*(",".join(row[::-1]) for row in CELLS)),
    "line end in a comment": lines(f"{HEADER},note", *(f'{row},"a, b\nc"' for row in ROWS)),
    "date and time apart": CLEAN.replace("time", "Date,Time").replace("4T", "4,"),
    "missing as words": CLEAN.replace(",,f", ",Missing,f").replace(",,3", ",#N/A,3"),
    "OK and NOK": CLEAN.replace("true", "OK").replace("false", "NOK"),
    "pass and fail": CLEAN.replace("true", "Pass").replace("false", "FAIL"),
    "typographic minus": CLEAN.replace("-0.579", "−0.579"),
    "padded serials": CLEAN.replace("007", "007\0\0\0").replace("P-2", " P-2  "),
    "long": lines("product,time,measurement,value", *LONG),
    "long by measurement": lines(
        "product,time,Parameter,Value", *sorted(LONG, key=lambda row: row.split(",")[2])
    ),
    "long without its gaps": lines(
        "product,time,measurement,value", *(row for row in LONG if not row.endswith(","))
    ),
    "workbook of text": workbook([["Title"], [], *CELLS]),
}


@pytest.mark.parametrize("way", SAVED)
def test_however_saved_a_table_gives_the_clean_result(way):
    parsed = read(SAVED[way])
    assert table(parsed) == EXPECTED
    assert parsed.rejected == []
    assert bool(parsed.warnings) == (way == "windows-1252")


def test_rows_are_numbered_as_an_editor_shows_them():
    parsed = read(lines("Title", "", HEADER, ROWS[0], "", "P-9,yesterday,1,1,ok,1", ROWS[1]))
    assert list(parsed.rows) == [4, 7]
    [rejected] = parsed.rejected
    assert (rejected.row, rejected.raw) == (6, "P-9,yesterday,1,1,ok,1")
    assert rejected.reason.startswith('"time": cannot read "yesterday" as a time')


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("Total,,1.252,1201.3,,33", "summary row"),
        (",,kg,mm,,", 'cannot read "kg" as a number'),
        ("P-9,2026-03-14T13:00:09Z,0,5,0,8,ok,1", "8 cells where the header has 6"),
        ("P-9,2026-03-14T13:00:09Z,0.5", "3 cells where the header has 6"),
        ("P-9,2026-03-14T13:00:09Z,,,,", "every measurement is missing"),
        ("P" * 201 + ",,1,1,ok,1", "longer than 200 characters"),
    ],
)
def test_a_row_that_is_no_arrival_is_rejected_and_the_others_are_kept(row, reason):
    parsed = read(lines(HEADER, ROWS[0], row, *ROWS[1:]))
    assert table(parsed) == EXPECTED
    assert [(r.row, reason in r.reason) for r in parsed.rejected] == [(3, True)]


def test_a_stray_quote_does_not_swallow_the_next_rows():
    assert weights(read('note,weight\n"5 inch,1\nb,2\n7",3\nd,4\n')) == [1, 2, 3, 4]


def test_unknown_columns_are_named_once_with_a_suggestion():
    parsed = read("wieght,groove_depth,operator,timestamp\n1,2,x,5\n1,2,y,6\n")
    assert parsed.unknown_fields == {"wieght": "weight", "operator": None, "timestamp": "time"}


def test_a_header_with_no_measurement_says_what_it_found():
    with pytest.raises(Unreadable, match=r'row 1: "part", "wieght".*meant to be "weight"'):
        read("part,wieght\nA,1\n")


def test_two_columns_for_one_measurement_are_refused_unless_one_is_exact():
    with pytest.raises(Unreadable, match="name the same measurement"):
        read("weight,weight\n1,2\n")
    assert weights(read("WEIGHT,weight\n1,2\n")) == [2]


def test_the_lines_own_product_field_wins_over_the_standard_name():
    assert table(read("product,sn,weight\nvalve,7,1\n", product_field="sn"))[0][0] == "7"


def test_a_missing_product_column_is_pointed_out():
    assert 'no column "sn"' in read("serial,weight\n7,1\n", product_field="sn").warnings[0]


def test_a_row_that_names_two_products_becomes_two_arrivals():
    stages = [STAGES[0], STAGES[1] | {"product_field": "housing"}]
    parsed = read("product,housing,weight,groove_depth\nA,B,1,2\nC,C,3,4\n", stages=stages)
    assert [(row[0], *row[2:4]) for row in table(parsed)] == [
        ("A", 1, None),
        ("B", None, 2),
        ("C", 3, 4),
    ]


def test_a_long_row_that_repeats_a_reading_starts_another_arrival():
    parsed = read("product,measurement,value\nA,weight,1\nA,ok,OK\nA,weight,2\nA,colour,3\n")
    assert table(parsed) == [("A", None, 1, None, 1, None), ("A", None, 2, None, None, None)]
    assert [(r.row, r.reason) for r in parsed.rejected] == [
        (5, '"colour" is not a measurement of this line')
    ]


def test_a_long_row_of_bad_quality_is_missing_and_counted():
    parsed = read("product,tag,value,quality\nA,weight,1,192\nA,groove_depth,0.8,0\n")
    assert (table(parsed), parsed.bad_quality) == ([("A", None, 1, None, None, None)], 1)


def test_the_code_page_is_the_one_in_which_the_names_appear():
    parsed = read(
        "product;вес\nдеталь;1,5\n".encode("cp1251"),
        stages=[{"name": "s", "measurements": ["вес"]}],
    )
    assert table(parsed) == [("деталь", None, 1.5)]


def test_a_guessed_code_page_is_admitted_and_the_setting_settles_it():
    body = "product,weight\nŁódź,1\n".encode("cp1250")
    assert "set encoding" in read(body).warnings[0]
    parsed = read(body, encoding="cp1250")
    assert (table(parsed)[0][0], parsed.warnings) == ("Łódź", [])


def test_a_stray_byte_does_not_garble_the_utf8_around_it():
    parsed = read("product,note,weight\nDüsenköpfe-größé,".encode() + b"\xb0,1\n")
    assert table(parsed)[0][0] == "Düsenköpfe-größé"


@pytest.mark.parametrize("encoding", ["klingon", "zlib", "idna"])
def test_an_unknown_encoding_is_named(encoding):
    with pytest.raises(Unreadable, match=f'unknown encoding "{encoding}"'):
        read(CLEAN, encoding=encoding)


def test_a_workbook_keeps_typed_cells_and_serials_shown_with_zeros():
    def pad_serial(sheet):
        sheet["A2"].number_format = "000"

    rows = [
        ["product", "date", "time", "weight", "ok"],
        [7, date(2026, 3, 4), time(9, 0, 1), 0.5, True],
        [8.0, None, datetime(2026, 3, 4, 9, 0, 2), "#DIV/0!", False],
        [9, None, 46085.5, 1],
    ]
    parsed = read(workbook(rows, adjust=pad_serial))
    assert table(parsed) == [
        ("007", "2026-03-04T09:00:01Z", 0.5, None, 1, None),
        ("8", "2026-03-04T09:00:02Z", None, None, 0, None),
        ("9", "2026-03-04T12:00:00Z", 1, None, None, None),
    ]
    assert "#DIV/0!" in parsed.warnings[0]


def test_the_sheet_with_the_data_is_read_and_others_like_it_are_named():
    parsed = read(workbook([["Cover"]], CELLS, CELLS[:2]))
    assert table(parsed) == EXPECTED
    assert parsed.warnings == ['only the sheet "Run 2" was read; save "Run 3" separately']


def test_a_workbook_is_limited_by_its_unzipped_size():
    content = BytesIO(workbook(CELLS))
    with zipfile.ZipFile(content, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(2_000_000))
    with pytest.raises(TooLarge, match="1,000,000 bytes once unzipped"):
        read_payload(line(), content.getvalue(), max_unzipped=1_000_000)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old or encrypted Excel"),
        (b"\x1f\x8b\x08", "Content-Encoding: gzip"),
        (workbook(CELLS)[:900], "xlsx"),
    ],
    ids=["empty", "xls", "gzip", "cut off"],
)
def test_what_is_no_table_is_named(body, cause):
    with pytest.raises(Unreadable, match=cause):
        read(body)


def test_no_break_spaces_separate_cells_but_not_thousands():
    parsed = read("product\xa0weight groove_depth\nA\xa01\xa0234,5\xa00,5\n")
    assert table(parsed) == [("A", None, 1234.5, 0.5, None, None)]


@pytest.mark.parametrize(
    "body",
    [
        "product,weight\nNA,1\nnull,1\nNAB,1\n",
        [{"product": p, "weight": 1} for p in ("NA", "null", "NAB")],
    ],
)
def test_a_missing_serial_names_no_product(body):
    assert read(body).arrivals.products == [None, None, "NAB"]


def test_serials_that_a_spreadsheet_guarded_or_rounded():
    parsed = read('product,weight\n="007",1\n1.23457E+11,1\n')
    assert parsed.arrivals.products == ["007", "1.23457E+11"]
    assert ["rounded by a spreadsheet" in warning for warning in parsed.warnings] == [True]


def test_a_value_may_carry_its_own_unit_and_no_other():
    parsed = read("weight,groove_depth\n1,0.5 mm\n1,0.6mm\n1,0.7 cm\n")
    assert [row[3] for row in table(parsed)] == [0.5, 0.6, None]


def test_a_second_header_with_other_columns_is_refused():
    first = "product,weight,groove_depth\nA,1,2\n"
    assert len(read(first + first.upper()).arrivals) == 2
    with pytest.raises(Unreadable, match="row 3 is a second header"):
        read(first + "product,groove_depth,weight\nB,2,1\n")
