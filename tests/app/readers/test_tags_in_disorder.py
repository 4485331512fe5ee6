"""A reading belongs to its product by its own timestamps, or it is missing and counted."""

import json
import random
from itertools import chain

import pytest

from app.monitoring.definition_text import check_definition
from app.readers import read_payload, settle
from tests.app.readers.reading import table
from tests.app.readers.test_tags import LINE, MILL, SAW, START, payload, stream

SEEDS = range(3)


class Record:
    """What the service would store of these payloads, with a quiet spell after the last."""

    def __init__(self, payloads, line=LINE):
        self.rows, self.rejected, self.counted = [], [], 0
        tags = None
        for updates in payloads:
            tags = self._keep(read_payload(line, payload(updates), tags)) or tags
        self._keep(settle(line, tags))
        self.products = [(product, *values) for product, _, *values in self.rows]

    def _keep(self, parsed):
        stored = {row[:2] for row in self.rows}
        for row, time in zip(table(parsed), parsed.arrivals.times.tolist(), strict=True):
            if (row[0], time) not in parsed.late or row[:2] not in stored:
                self.rows.append(row)
        self.rejected += parsed.rejected
        self.counted += parsed.bad_quality
        return parsed.tags

    def is_true_to(self, truth):
        """Each product once, with no value but its own. What is missing is counted or listed."""
        total = len(truth)
        refused = [row for row in truth if any(row[0] in each.raw for each in self.rejected)]
        stored = {row[0] for row in self.products}
        truth = [row for row in truth if row[0] in stored or row not in refused]
        assert len(stored) >= 0.9 * total
        assert sorted(row[0] for row in self.products) == sorted(row[0] for row in truth)
        pairs = [
            pair
            for got, true in zip(sorted(self.products), sorted(truth), strict=True)
            for pair in zip(got, true, strict=True)
        ]
        assert [(got, true) for got, true in pairs if got not in (true, None)] == []
        assert sum(got != true for got, true in pairs) <= self.counted
        return True


def production(count, cycle=2000, trail=40, seed=0, steady=0.0):
    """Each product's updates, and its true values. `steady` is how often depth stays as it was."""
    draw, depth = random.Random(seed), 0.0
    updates, truth = [], []
    for number in range(count):
        time, serial = number * cycle, f"P{number:03}"
        own = [("serial", serial, time), ("weight", 100.0 + number, time + trail)]
        if not number or draw.random() >= steady:
            depth = 500.0 + number
            own.append(("depth", depth, time + 2 * trail))
        updates.append(own)
        truth.append((serial, 100.0 + number, depth))
    return updates, truth


def split(products, draw):
    """Payloads that end anywhere."""
    rest, payloads = [update for own in products for update in own], []
    while rest:
        size = draw.randint(1, 7)
        payloads.append(rest[:size])
        rest = rest[size:]
    return payloads


def shifted(products, by):
    return [[(tag, value, time + by) for tag, value, time in own] for own in products]


@pytest.mark.parametrize("ahead", [1000, 3_600_000])
def test_an_ignored_tag_that_is_stamped_ahead_completes_no_product(ahead):
    products, truth = production(20)
    payloads = []
    for serial, *values in products:
        payloads += [[serial, ("L.Clock", 1, serial[2] + ahead)], values]
    assert Record(payloads).products == truth


def test_nor_does_one_of_the_lines_own():
    payloads = [[("serial", "A", 0), ("weight", 1.0, 40), ("depth", 7.0, 100)]]
    for number, serial in enumerate("BCD", 1):
        time = 2000 * number
        payloads += [[("serial", serial, time), ("depth", 7.0, time + 1000)]]
        payloads += [[("weight", 1.0 + number, time + 40)]]
    assert Record(payloads).products == [("A", 1, 7), ("B", 2, 7), ("C", 3, 7), ("D", 4, 7)]


def test_the_last_product_is_completed_while_only_ignored_tags_go_on():
    tags = read_payload(LINE, payload([("serial", "A", 0), ("weight", 1.0, 0)])).tags
    completed = []
    for second in range(1, 6):
        parsed = read_payload(LINE, payload([("L.Clock", second, 1000 * second)]), tags)
        tags = parsed.tags
        completed.append(parsed.arrivals.products)
    assert completed == [[], [], [], ["A"], []]


@pytest.mark.parametrize("seed", SEEDS)
def test_where_payloads_end_and_how_two_stations_clocks_differ_changes_nothing(seed):
    draw = random.Random(seed)
    line = check_definition(
        {"product_field": "L.Saw.Serial", "stages": [SAW, MILL | {"product_field": "L.Mill.No"}]}
    )
    skew, products, truth = draw.randint(-90_000, 90_000), [], []
    for number in range(30):
        time, serial = 2000 * number, f"P{number}"
        products.append([("serial", serial, time), ("L.Mill.No", f"M{number}", time + skew)])
        products.append([("weight", 1.0 + number, time + 40), ("depth", 9.0 + number, time + skew)])
        truth += [(serial, 1 + number, None), (f"M{number}", None, 9 + number)]
    assert sorted(Record(split(products, draw), line).products) == sorted(truth)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_replay_of_any_length_doubles_nothing(seed):
    draw = random.Random(seed)
    products, truth = production(200, seed=seed, steady=0.7)
    before, after = split(products[:180], draw), split(products[180:], draw)
    again = before[draw.randrange(len(before) - 33) :]
    record = Record([*before, *again, *after])
    assert record.is_true_to(truth)
    assert (len(record.products), record.products[180:]) == (200, truth[180:])


@pytest.mark.parametrize("seed", SEEDS)
def test_nor_does_a_replay_of_some_past_stretch(seed):
    draw = random.Random(seed)
    products, truth = production(200, seed=seed, steady=0.7)
    first = draw.randrange(100)
    again = split(products[first : first + draw.randint(1, 75)], draw)
    assert Record([*products[:180], *again, *products[180:]]).is_true_to(truth)


def test_the_service_knows_a_replay_that_the_stream_has_forgotten(api):
    products, truth = production(100, steady=0.8)
    api.define(LINE.model_dump(mode="json", exclude_unset=True))
    parts = [products[:99], products[10:20], products[20:30], products[99:]]
    replies = [api.feed(json.loads(payload(chain(*part)))) for part in parts]
    stored = [(each["product"], each["values"]["weight"]) for each in api.stored()]
    assert sum(reply["duplicates"] for reply in replies) > 10
    assert stored[:98] == [row[:2] for row in truth[:98]]
    assert len(stored) == len(set(stored))


@pytest.mark.parametrize("steady", [0, 0.7])
def test_a_backlog_that_comes_newest_first_is_stored_whole_and_in_order(steady):
    products, truth = production(60, cycle=400, steady=steady)
    assert Record(products[::-1]).products == truth


@pytest.mark.parametrize("cycle", [2000, 45_000])
@pytest.mark.parametrize("size", [1, 7])
def test_so_is_one_in_larger_payloads_or_from_a_slow_line(size, cycle):
    products, truth = production(70, cycle)
    payloads = [[*chain(*products[at : at + size])] for at in range(5, 65, size)]
    rest = products[5 + size * len(payloads) :]
    assert sorted(Record([*products[:5], *payloads[::-1], *rest]).products) == truth


@pytest.mark.parametrize("seed", SEEDS)
def test_a_backlog_may_come_between_live_payloads(seed):
    draw = random.Random(seed)
    products, truth = production(100, seed=seed)
    backlog, live = split(products[10:60], draw), split(products[60:], draw)
    payloads = [*products[:10], live.pop(0)]
    while backlog or live:
        payloads.append(draw.choice([each for each in (backlog, live) if each]).pop(0))
    assert Record(payloads).is_true_to(truth)


@pytest.mark.parametrize("seed", SEEDS)
def test_payloads_that_overtake_their_neighbours(seed):
    draw = random.Random(seed)
    products, truth = production(60, seed=seed)
    payloads = split(products[2:], draw)
    for at in range(0, len(payloads) - 1, 2):
        if draw.random() < 0.4:
            payloads[at : at + 2] = payloads[at + 1], payloads[at]
    assert Record([*products[:2], *payloads]).is_true_to(truth)


@pytest.mark.parametrize("seed", SEEDS)
def test_whole_products_in_any_order(seed):
    products, truth = production(60, seed=seed)
    random.Random(seed).shuffle(products)
    assert sorted(Record(products).products) == truth


@pytest.mark.parametrize("cycle", [1000, 2000, 2143])
@pytest.mark.parametrize("back", [45_000, 3_600_000])
def test_a_clock_that_is_set_back_loses_no_product(cycle, back):
    products, truth = production(120, cycle)
    assert Record([*products[:50], *shifted(products[50:], -back)]).products == truth


@pytest.mark.parametrize("seed", SEEDS)
def test_and_lends_none_a_value_from_before(seed):
    draw = random.Random(seed)
    products, truth = production(120, draw.choice([1000, 1500, 2143]), seed=seed, steady=0.7)
    payloads = split(products[:50], draw) + split(shifted(products[50:], -45_000), draw)
    assert Record(payloads).is_true_to(truth)


def test_an_update_ten_minutes_late_is_listed_and_leaves_the_live_value_alone():
    live = [("serial", "A", 600_000), ("weight", 1.0, 600_000), ("serial", "B", 602_000)]
    record = Record([live, [("weight", 9.0, 0)], [("serial", "C", 604_000)]])
    assert record.products == [("A", 1, None), ("B", 1, None), ("C", 1, None)]
    assert [each.reason for each in record.rejected] == [
        '"L.Saw.Weight": it came after its product had been stored'
    ]


@pytest.mark.parametrize("rest", [0, 0.0, "0"])
def test_a_serial_that_rests_at_zero_makes_no_product_unless_the_line_says_so(rest):
    serials = [17, rest, 18, rest]
    updates = [("weight", 1.0, 0), *(("serial", s, 1000 * i) for i, s in enumerate(serials))]
    assert [row[0] for row in stream(updates)] == ["17", "18"]
    line = check_definition(LINE.model_dump() | {"idle_serials": [18]})
    assert [row[0] for row in stream(updates, line=line)] == ["17", "0", "0"]


@pytest.mark.parametrize("order", ["AaBb", "aAbB", "ABab", "abAB"])
def test_serials_with_one_timestamp_get_their_values_in_turn(order):
    sent = {"A": ("serial", "A"), "B": ("serial", "B"), "a": ("weight", 1.0), "b": ("weight", 2.0)}
    updates = [(*sent[letter], 0) for letter in order]
    for cut in range(4):
        assert stream(updates[:cut], updates[cut:]) == [("A", 1, None), ("B", 2, None)]


def test_one_value_between_two_such_serials_could_be_eithers():
    before = [("weight", 1.0, -900), ("depth", 7.0, -900)]
    record = Record([[*before, ("serial", "A", 0), ("weight", 2.0, 0), ("serial", "B", 0)]])
    assert (record.products, record.counted) == ([("A", None, 7), ("B", 2, 7)], 1)


def test_a_polled_tag_that_stops_coming_is_missing_after_its_max_age():
    depth = MILL["measurements"][0] | {"max_age": "3s"}
    line = check_definition(LINE.model_dump() | {"stages": [SAW, MILL | {"measurements": [depth]}]})
    polls = [
        [("serial", f"P{time // 2000}", time), ("weight", 1.0, time), ("depth", 7.0, time)]
        for time in range(0, 12_000, 200)
    ]
    record = Record([poll[:2] if 2500 < poll[0][2] < 9500 else poll for poll in polls], line)
    assert [row[2] for row in record.products] == [7, 7, 7, None, None, 7]
    assert record.counted == 2


def test_a_polled_serial_makes_one_product_whichever_poll_comes_first():
    polls = [
        [("serial", f"P{time // 1000}", time), ("weight", float(time // 1000), time)]
        for time in range(0, 5000, 200)
    ]
    assert Record(polls[::-1]).products == [(f"P{n}", n, None) for n in range(5)]


def test_what_is_carried_over_stays_small():
    tags = None
    for own in production(400)[0]:
        tags = read_payload(LINE, payload(own), tags).tags
    assert len(tags) < 8000


@pytest.mark.parametrize(
    ("kind", "value", "null"),
    [
        ({"type": "Int16"}, "value", "isNull"),
        ({"dataType": "Int16"}, "value", "is_null"),
        ({"datatype": 2}, "int_value", "is_null"),
    ],
)
def test_sparkplug_decoded_to_json_is_a_stream_of_tags(kind, value, null):
    def message(time, serial, weight, *more):
        metrics = [{"name": "L.Saw.Serial", "value": serial}, {"name": "L.Saw.Weight"} | weight]
        return json.dumps({"timestamp": START + time, "seq": 1, "metrics": [*metrics, *more]})

    depth = {"name": "L.Mill.Depth", "value": 7.5}
    stale = {"properties": {"Quality": {"type": "Int32", "value": 500}}}
    messages = [
        message(0, "born", kind | {value: 5}, depth, {"name": "bdSeq", "value": 0}),
        message(1000, "A", kind | {value: 4294967209}),
        message(2000, "B", kind | {value: 0, null: True}),
        message(3000, "C", kind | {value: 3} | stale, {"alias": 4, "value": 1}),
    ]
    parsed = read_payload(LINE, "\n".join(messages).encode())
    assert table(parsed) + table(settle(LINE, parsed.tags)) == [
        ("A", "2026-03-02T09:00:01Z", -87, 7.5),
        ("B", "2026-03-02T09:00:02Z", None, 7.5),
        ("C", "2026-03-02T09:00:03Z", None, 7.5),
    ]
    assert (parsed.bad_quality, len(parsed.rejected)) == (1, 1)


def test_long_rows_called_metrics_stay_long_rows():
    metrics = [{"name": "weight", "value": 1.0, "type": "Float"}]
    body = json.dumps({"L.Saw.Serial": "A", "timestamp": START, "metrics": metrics})
    assert table(read_payload(LINE, body.encode())) == [("A", None, 1, None)]


def test_label_tags_reach_the_arrivals_of_their_own_station():
    mill = MILL | {"product_field": "housing", "joins": ["L.Saw.Serial"]}
    line = check_definition(
        {"product_field": "L.Saw.Serial", "label_fields": ["shift"], "stages": [SAW, mill]}
    )
    updates = [("shift", "day", 0), ("serial", "S2", 0), ("weight", 1.0, 0), ("shift", "?", 900, 0)]
    updates += [("housing", "H1", 1000), ("labels.L.Saw.Serial", "S1", 1000), ("depth", 7.0, 1000)]
    updates += [("shift", "night", 1900), ("serial", "S3", 2000), ("weight", 2.0, 9000)]
    arrivals = read_payload(line, payload([*updates, ("depth", 7.0, 9000)])).arrivals
    assert arrivals.products == ["S2", "H1", "S3"]
    assert arrivals.labels == {"shift": ["day", None, "night"], "L.Saw.Serial": [None, "S1", None]}
