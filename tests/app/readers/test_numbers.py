import pytest

from app.readers import Unreadable
from tests.app.readers.reading import read, table, weights


def column(*cells, separator=",", **settings):
    rows = [f'"{cell}"{separator}0' for cell in cells]
    return read("\n".join([f"weight{separator}burrs", *rows]), **settings)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("1e-3", 0.001), ("+.5", 0.5), ("5.", 5), ("0,5", 0.5), ("1,5E3", 1500)],
        *[("1,234.5", 1234.5), ("1.234,5", 1234.5), ("1'234.5", 1234.5), ("1,234,567", 1234567)],
        *[("(0.5)", -0.5), ("0.5-", -0.5), ("１.５", 1.5), ("0,581", 0.581), ("1.234", 1.234)],
    ],
)
def test_spellings_of_a_number(text, value):
    assert weights(column(text)) == [value]


@pytest.mark.parametrize(
    "text", ["0.5.1", "1_000", "12 5", "1,2,3", "ca. 5", "5 mm", "<LOD", "10²", "0x10", "5%", "OK"]
)
def test_an_unreadable_value_is_missing_and_the_rest_of_its_row_counts(text):
    parsed = column(text)
    assert table(parsed) == [(None, None, None, None, None, 0)]
    [warning] = parsed.warnings
    assert warning.startswith('row 2, "weight": ')
    assert f'"{text}"' in warning


@pytest.mark.parametrize("text", ["inf", "-Infinity", "1e308", "1e999", "-2e100"])
def test_infinite_and_absurd_values_are_missing_with_a_warning(text):
    parsed = column(text)
    assert weights(parsed) == [None]
    assert "infinite or too large" in parsed.warnings[0]


def test_repeated_warnings_are_counted():
    parsed = column(*["x"] * 100)
    assert len(parsed.warnings) == 4
    assert "100 values in all" in parsed.warnings[-1]


@pytest.mark.parametrize(
    ("cells", "settings", "values"),
    [
        (["1,234"], {"separator": ";"}, [1.234]),
        (["1,234"], {"decimal": ","}, [1.234]),
        (["1,234"], {"decimal": "."}, [1234]),
        (["1.234"], {"decimal": ","}, [1234]),
        (["1,234", "0,98"], {}, [1.234, 0.98]),
        (["1,234", "1,234.5"], {}, [1234, 1234.5]),
        (["1.234", "1.234,5"], {"separator": ";"}, [1234, 1234.5]),
        (["1.234", "1.25", "1,3"], {"separator": ";"}, [1.234, 1.25, 1.3]),
    ],
)
def test_three_digits_after_a_mark_are_settled_by_the_file_or_the_setting(cells, settings, values):
    assert weights(column(*cells, **settings)) == values


@pytest.mark.parametrize(
    ("cells", "separator"),
    [(["1,234"], ","), (["1,234"], "\t"), (["1,234", "0.5"], ","), (["1.002", "998,5"], ";")],
)
def test_an_ambiguous_number_names_the_setting(cells, separator):
    with pytest.raises(Unreadable, match=f'row 2, "weight": "{cells[0]}" is ambiguous.*decimal:'):
        column(*cells, separator=separator)


def test_a_single_column_may_have_decimal_commas():
    assert weights(read("weight\n0,58\n1,234\n")) == [0.58, 1.234]


@pytest.mark.parametrize(
    ("count", "cause"),
    [(31, "above the sample_size of 30"), (-1, "cannot be negative"), (2.5, "whole number")],
)
def test_an_impossible_count_is_explained(count, cause):
    assert cause in read({"burrs": count}).rejected[0].reason
    parsed = read({"burrs": count, "weight": 1})
    assert table(parsed)[0][2:] == (1, None, None, None)
    assert cause in parsed.warnings[0]


@pytest.mark.parametrize("result", [None, "", "NA", "maybe", 2, 0.5, []])
def test_a_missing_or_unreadable_result_is_never_a_pass(result):
    assert table(read({"weight": 1, "ok": result}))[0][4] is None


@pytest.mark.parametrize(
    ("passed", "failed"), [("i.O.", "n.i.O."), ("ok", "not ok"), (1, 0), ("1.0", "0"), ("GO", "NG")]
)
def test_spellings_of_a_result(passed, failed):
    assert [row[4] for row in table(read([{"ok": passed}, {"ok": failed}]))] == [1, 0]
