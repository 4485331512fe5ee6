import json
import struct

from xxhash import xxh3_64_intdigest

from app.monitoring.definition_text import check_definition
from app.monitoring.duplicates import fingerprints
from app.readers import read_payload

ARRIVAL = {"product": "7", "time": 1772442001, "a": 1.0, "b": 0.0}


def hashes(*records, measurements=("a", "b")):
    line = check_definition({"stages": [{"name": "s", "measurements": list(measurements)}]})
    return fingerprints(line, read_payload(line, json.dumps(records).encode()).arrivals).own


def test_product_time_and_each_named_value_count():
    changes = [{}, {"product": "007"}, {"product": None}, {"time": 1772442002}, {"time": None}]
    changes += [{"a": 1.0000000000000002}, {"b": None}, {"a": None, "b": 1.0}, {"a": 0, "b": 1}]
    assert len(set(hashes(*(ARRIVAL | change for change in changes)))) == len(changes)


def test_spelling_and_company_do_not_count():
    respelled = {"b": -0.0, "a": "1", "product": "7 ", "time": "2026-03-02T10:00:01+01:00"}
    assert hashes(respelled, {"a": 5})[0] == hashes(ARRIVAL)[0]


def test_a_fingerprint_survives_a_change_of_the_other_measurements():
    assert hashes(ARRIVAL, measurements=("c", "b", "a")) == hashes(ARRIVAL)


def test_the_stored_form_stays_as_it_is():
    content = struct.pack("<qQ2d", 1772442001000000, xxh3_64_intdigest(b"7"), 1, 0)
    assert hashes(ARRIVAL)[0] % 2**64 == xxh3_64_intdigest(content, xxh3_64_intdigest(b"a\0b"))
