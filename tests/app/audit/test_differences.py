from app.audit.differences import differences


def stage(*measurements):
    return {"stages": [{"name": "saw", "measurements": list(measurements)}]}


def triples(old, new):
    return [tuple(each.values()) for each in differences(old, new)]


def test_a_measurement_put_in_front_changes_no_other():
    old = stage({"name": "a", "usl": 2, "lsl": None})
    new = stage({"name": "b", "unit": None}, {"name": "a", "usl": 3, "lsl": 0})
    assert triples(old, new) == [
        ("stages.saw.measurements.b", None, {"name": "b"}),
        ("stages.saw.measurements.a.usl", 2, 3),
        ("stages.saw.measurements.a.lsl", None, 0),
    ]


def test_another_order_is_a_change_and_a_rename_is_no_removal():
    a, b = {"name": "a"}, {"name": "b"}
    assert triples(stage(a, b), stage(b, a)) == [
        ("stages.saw.measurements", ["a", "b"], ["b", "a"])
    ]
    assert triples(stage(a, b), stage({"name": "c", "renamed_from": "a"}, b)) == [
        ("stages.saw.measurements.c.name", "a", "c"),
        ("stages.saw.measurements.c.renamed_from", None, "a"),
    ]
