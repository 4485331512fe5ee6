import pytest

from app.monitoring.definition_text import BadDefinition, check_definition


def line(first=None, second=None, **keys):
    stages = [
        {"name": "a", "measurements": ["x"], **(first or {})},
        {"name": "b", "measurements": ["y"], **(second or {})},
    ]
    return check_definition({"stages": stages, **keys})


def test_stream_lot_and_tool_fields_are_labels_that_stages_may_share():
    definition = line({"lot_field": "heat"}, {"lot_field": "heat", "stream_field": "machine"})
    assert definition.labels == ("heat", "machine")


@pytest.mark.parametrize(("given", "read"), [("3m", 180), (40, 40), ("learn", "learn")])
def test_a_delay_is_a_duration_or_learned(given, read):
    assert line(second={"delay": given}).stages[1].delay == read


def test_each_key_that_changes_what_is_learned_changes_the_layout():
    keys = [{}, {"stream_field": "m"}, {"lot_field": "m"}, {"tool_field": "m"}, {"delay": 1}]
    keys += [{"measurements": [{"name": "y", "watch": False}]}]
    keys += [{"measurements": [{"name": "y", "setpoint_field": "aim"}]}]
    assert len({line(second=each).layout for each in keys}) == len(keys)
    assert line(warm_up={"after": "5m", "products": 9}).layout == line().layout


UNWATCHED = {"measurements": [{"name": "w", "watch": False}]}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"first": {"delay": "1m"}}, "first stage"),
        ({"second": {"delay": "soon"}}, 'cannot read "soon"'),
        ({"first": {"parallel": True}}, "parallel needs 2 to 64"),
        ({"first": {"parallel": True, "stream_field": "m"}}, "not both"),
        ({"first": {"lot_field": "m", "tool_field": "M"}}, "own field"),
        ({"first": {"lot_field": "y"}}, "both a label and a measurement"),
        ({"first": {"lot_field": "l"}, "baseline": {"model": {}}}, "needs a learned baseline"),
        ({"first": UNWATCHED, "monitors": [{"chart": "cuscore", "measurement": "w"}]}, "watch"),
        ({"first": {"lot_field": "l"}, "label_fields": list("abcdefghijkmnopq")}, "16 label"),
        ({"warm_up": {"after": "5m"}}, "products: is required"),
    ],
)
def test_keys_that_cannot_work_are_refused_with_the_cause(keys, cause):
    with pytest.raises(BadDefinition, match=cause):
        line(**keys)
