import json

import pytest

from app.monitoring.definition_text import check_definition
from app.readers import read_payload, settle
from tests.app.readers.reading import table

START = 1772442000000
SAW = {"name": "saw", "measurements": [{"name": "weight", "source": "L.Saw.Weight"}]}
MILL = {"name": "mill", "measurements": [{"name": "depth", "source": "L.Mill.Depth"}]}
LINE = check_definition({"product_field": "L.Saw.Serial", "stages": [SAW, MILL]})
IDS = {"serial": "L.Saw.Serial", "weight": "L.Saw.Weight", "depth": "L.Mill.Depth"}

UPDATES = [
    *[("serial", "A", 0), ("weight", 1.0, 0), ("depth", 7.0, 100)],
    *[("weight", 2.0, 997), ("serial", "B", 1000)],
    *[("serial", "C", 2000), ("weight", 3.0, 2250), ("depth", 8.0, 2251)],
    *[("serial", "D", 3000), ("depth", 8.0, 3010, False)],
]
PRODUCTS = [("A", 1, 7), ("B", 2, 7), ("C", 3, 7), ("D", 3, None)]


def payload(updates):
    values = [
        {"id": IDS.get(tag, tag), "v": value, "q": all(good), "t": START + time}
        for tag, value, time, *good in updates
    ]
    return json.dumps({"timestamp": START + 60_000, "values": values}).encode()


def stream(*payloads, line=LINE):
    """The products of these payloads, with a quiet spell after the last."""
    products, tags = [], None
    for updates in payloads:
        parsed = read_payload(line, payload(updates), tags)
        products, tags = products + table(parsed), parsed.tags or tags
    settled = settle(line, tags)
    assert not settled.settling
    assert table(settle(line, settled.tags)) == []
    return [(product, *values) for product, _, *values in products + table(settled)]


@pytest.mark.parametrize("cut", range(len(UPDATES) + 1))
def test_where_a_payload_ends_changes_nothing(cut):
    assert stream(UPDATES[:cut], UPDATES[cut:]) == PRODUCTS


def test_tags_go_by_id_and_time_not_by_position():
    assert stream(UPDATES[::-1]) == PRODUCTS


@pytest.mark.parametrize("overlap", range(7))
def test_a_resend_that_overlaps_adds_only_what_is_new(overlap):
    assert stream(UPDATES[:6], UPDATES[overlap:]) == PRODUCTS


def test_an_old_payload_sent_again_does_not_rewind_the_last_values():
    later = [("serial", "E", 900_000), ("weight", 5.0, 900_000)]
    products = stream(UPDATES, later, UPDATES, [("serial", "F", 901_000)])
    assert products == [*PRODUCTS, ("E", 5, None), ("F", 5, None)]


def test_monitoring_goes_on_after_the_clock_is_set_back():
    earlier = [("serial", "E", -3_600_000), ("weight", 5.0, -3_600_000)]
    assert stream(UPDATES, earlier) == [*PRODUCTS, ("E", 5, None)]


def test_a_product_waits_for_its_settling_time():
    parsed = read_payload(LINE, payload(UPDATES))
    assert (parsed.arrivals.products, parsed.settling) == (["A", "B", "C"], True)
    assert parsed.bad_quality == 1


def test_the_settling_time_is_a_setting():
    line = check_definition(LINE.model_dump() | {"settling_ms": 300})
    assert stream(UPDATES, line=line)[2] == ("C", 3, 8)


def test_a_quick_next_product_does_not_lend_its_values():
    updates = [("serial", "A", 0), ("weight", 1.0, 0), ("weight", 2.0, 90), ("serial", "B", 90)]
    assert stream(updates) == [("A", 1, None), ("B", 2, None)]
    assert "lower settling_ms" in read_payload(LINE, payload(updates)).warnings[0]


def test_two_serials_with_one_timestamp_are_both_kept_and_not_doubled_by_a_resend():
    updates = [("weight", 1.0, 0), ("serial", "A", 0), ("serial", "B", 0)]
    products = stream(updates, [*updates, ("depth", 7.0, 5000)])
    assert products == [("A", 1, None), ("B", 1, None)]


def test_only_a_change_of_the_serial_makes_a_product():
    serials = [("A",), ("A\0\0",), ("junk", False), ("A",), ("",), ("A",)]
    updates = [("serial", value, 1000 * i, *good) for i, (value, *good) in enumerate(serials)]
    assert stream([("weight", 1.0, 0), *updates]) == [("A", 1, None)] * 2


def test_a_stage_may_have_its_own_product_tag():
    stages = [SAW, MILL | {"product_field": "L.Mill.Serial"}]
    line = check_definition({"product_field": "L.Saw.Serial", "stages": stages})
    products = stream([*UPDATES[:5], ("L.Mill.Serial", "A", 1500)], line=line)
    assert products == [("A", 1, None), ("B", 2, None), ("A", None, 7)]


def test_last_values_outlive_a_change_of_the_definition():
    tags = read_payload(LINE, payload(UPDATES[:3])).tags
    swapped = check_definition({"product_field": "L.Saw.Serial", "stages": [MILL, SAW]})
    assert table(settle(swapped, tags))[0][2:] == (7, 1)


def test_a_stream_goes_on_from_what_0_1_0_stored():
    after_six_updates = bytes.fromhex(
        "84a776657273696f6e01a46c61737483b470726f647563743a4c2e5361772e53657269616c92cf00064c06cf"
        "ea0880a143b26d6561737572656d656e743a77656967687492cf00064c06cfdaba88cb4000000000000000b1"
        "6d6561737572656d656e743a646570746892cf00064c06cfcd0aa0cb401c000000000000a8736574746c696e"
        "679194ac4c2e5361772e53657269616ca143cf00064c06cfea088006a87061796c6f61647391cf53db6e136c"
        "8dd33b"
    )
    assert table(read_payload(LINE, payload(UPDATES[:6]), after_six_updates)) == []
    parsed = read_payload(LINE, payload(UPDATES[5:]), after_six_updates)
    rows = table(parsed) + table(settle(LINE, parsed.tags))
    assert [(product, *values) for product, _, *values in rows] == PRODUCTS[2:]


def test_a_product_that_0_1_0_left_settling_is_completed():
    stored = bytes.fromhex(
        "84a776657273696f6e01a46c61737481b26d6561737572656d656e743a7765696768749201cb3ff800000000"
        "0000a8736574746c696e679194ac4c2e5361772e53657269616ca1410101a87061796c6f61647390"
    )
    assert table(settle(LINE, stored)) == [("A", "1970-01-01T00:00:00.000001Z", 1.5, None)]


def test_a_product_tag_that_never_comes_is_pointed_out():
    parsed = read_payload(LINE, payload([("weight", 1.0, 0), ("L.Saw.Serail", "A", 0)]))
    assert '"L.Saw.Serial" has not been seen' in parsed.warnings[0]
    assert parsed.unknown_fields == {"L.Saw.Serail": "L.Saw.Serial"}


def test_without_serials_each_sampling_is_an_arrival():
    updates = [("weight", 1.0, 0), ("depth", 7.0, 1), ("weight", 2.0, 100), ("depth", 8.0, 1000)]
    products = stream(updates[:1], updates[1:], line=check_definition({"stages": [SAW, MILL]}))
    assert products == [(None, 1, 7), (None, 2, None), (None, None, 8)]


def test_the_kepware_sample_is_three_products(shared_data):
    saw = [
        {"name": "weight", "source": "Line1.Saw.Weight"},
        {"name": "pass", "source": "Line1.Saw.Pass", "type": "pass_fail"},
    ]
    mill = [{"name": "depth", "source": "Line1.Mill.Depth"}]
    stages = [{"name": "saw", "measurements": saw}, {"name": "mill", "measurements": mill}]
    line = check_definition({"product_field": "Line1.Saw.Serial", "stages": stages})
    parsed = read_payload(line, (shared_data / "gateways/kepware.json").read_bytes())
    assert table(parsed) == [
        ("P-0001", "2026-03-02T09:00:01.120000Z", 0.581, 1, None),
        ("P-0002", "2026-03-02T09:00:05.121000Z", 0.579, 1, None),
        ("P-0003", "2026-03-02T09:00:09.119000Z", 0.579, 1, None),
    ]
    assert (parsed.bad_quality, parsed.settling, parsed.warnings) == (1, False, [])


def test_a_payload_sent_again_does_not_count_its_bad_values_again():
    first = read_payload(LINE, payload(UPDATES))
    assert (first.bad_quality, read_payload(LINE, payload(UPDATES), first.tags).bad_quality) == (
        1,
        0,
    )
