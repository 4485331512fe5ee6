import codecs

import pytest

from app.monitoring.definition_text import BadDefinition, read_definition

STAGES = "stages: [{name: saw, measurements: [weight]}, {name: mill, measurements: [depth]}]\n"


def read(text):
    return read_definition(text.encode())


def test_only_stages_are_required():
    line = read(STAGES)
    assert (line.baseline.learn_from, line.arl0, line.product_field) == (500, 1000, "product")
    assert [monitor.chart for monitor in line.chosen_monitors] == ["fdr-cusum", "fdr-shewhart"]


def test_counts_get_the_defect_chart():
    line = read(
        "stages: [{name: 10, measurements: [{name: ok, type: pass_fail}], silent_after: 5m}]"
    )
    assert [monitor.chart for monitor in line.chosen_monitors] == ["bssm"]
    assert (line.stages[0].name, line.stages[0].silent_after) == ("10", 300)


def test_a_variant_falls_back_on_the_measurements_limits():
    depth = "{name: d, lsl: 1, usl: 3, target: 2, limits: {7: {usl: 4}, B: {lsl: 5, usl: 6}}}"
    measurement = read(STAGES.replace("depth", depth) + "variant_field: type").measurements[1]
    found = [tuple(dict(measurement.limits_for(v)).values()) for v in (None, "new", "7", "B")]
    assert found == [(1, 3, 2), (1, 3, 2), (1, 4, 2), (5, 6, None)]


def test_a_sample_size_field_becomes_one_column():
    counts = "{name: a, type: defects, sample_size_field: n}"
    line = read(STAGES.replace("depth", f"{counts}, {counts.replace('a,', 'b,')}"))
    assert [(m.name, m.type) for m in line.measurements][2:] == [
        ("b", "defects"),
        ("n", "companion"),
    ]
    assert read(line.model_dump_json()).layout == line.layout


def test_a_model_may_differ_by_stage_and_have_vector_states():
    line = read(
        "stages: [{name: a, measurements: [x, y]}, {name: b, measurements: [z]}]\n"
        "baseline: {model: {a: [[[1, 0], [0, 1]], [[1, 2]]], measurement_sd: [[1, 2], 0.5],"
        " initial_mean: [3, 4], offset: [0, 10]}}"
    )
    model = line.baseline.model.line(line.continuous_per_stage())
    assert model.mean().tolist() == [3, 4, 21]
    assert model.covariance().diagonal().tolist() == [3, 6, 2 + 8 + 1 + 0.25]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", 'a definition is a mapping with at least the key "stages"'),
        ("arl0: 500", "stages: is required"),
        ("stages: [", "not valid YAML or JSON"),
        (STAGES + "arlo: 5", 'arlo: unknown key; did you mean "arl0"?'),
        (STAGES + "arl0: 50\narl0: 60", 'line 3: "arl0" is repeated'),
        (STAGES + "arl0: 2", "arl0: should be greater than or equal to 20"),
        (STAGES + "arl0: .inf", "arl0: should be a finite number"),
        (STAGES + "timezone: Berlin", 'timezone: unknown time zone "Berlin"'),
        (STAGES.replace("depth", "Weight"), 'the measurement name "weight" is used twice'),
        (
            STAGES.replace("depth", "{name: d, lsl: 2, usl: 1}"),
            "stages[1].measurements[0]: lsl (2)",
        ),
        (STAGES.replace("depth", "{name: d, type: defectives}"), "needs sample_size"),
        (STAGES.replace("depth", "{name: d, usl: 1, target: 2}"), "target (2) must lie within"),
        (STAGES.replace("depth", "{name: d, limits: {A: {usl: 1}}}"), "needs variant_field"),
        (
            STAGES.replace("depth", "{name: d, lsl: 2, limits: {A: {usl: 1}}}"),
            'for variant "A", lsl (2) must be below usl (1)',
        ),
        (STAGES.replace("depth", "{name: d, sample_size_field: n}"), "belongs to the types"),
        (STAGES.replace("depth", "{name: d, type: defects, sample_size_field: d}"), "another"),
        (STAGES + "subgroup: {field: sample, size: 5}", "subgroup: give either field or size"),
        (STAGES + "monitors: [{chart: cusum}]", "monitors[0]"),
        (STAGES + "monitors: [{chart: fdr-cusum, limit: 5}]", "is given as alpha"),
        (STAGES + "monitors: [{chart: fdr-cusum}, {chart: multiple-cusum}]", "only one cusum"),
        (STAGES + "monitors: [{chart: cuscore, measurement: width}]", "width"),
        (
            STAGES + "baseline: {model: {a: [1, 1, 1]}}",
            "a has 3 entries, but the line has 2 stages",
        ),
        (STAGES + "baseline: {model: {process_sd: -1}}", "stage 1: process_sd cannot be negative"),
        (STAGES + "baseline: {model: {c: one}}", "baseline.model.c: must be a finite number"),
        (STAGES + f"label_fields: {list(range(17))}", "may have 16 label fields, not 17"),
        (STAGES + "label_fields: [Depth]", '"Depth" cannot be both a label and a measurement'),
        (STAGES.replace("mill,", "mill, joins: [shaft],"), "product_field of an earlier stage"),
        ("a: &x [1]\nb: *x", "aliases"),
        ("[" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_bad_definition_names_the_field_and_the_cause(text, message):
    with pytest.raises(BadDefinition) as refusal:
        read(text)
    assert message in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_it_reads_the_same_however_it_was_saved(encoding):
    text = STAGES.replace("saw", "Säge").replace("\n", "\r\n")
    assert read_definition(text.encode(encoding)).stages[0].name == "Säge"


def test_non_breaking_spaces_are_spaces():
    assert read(STAGES + "arl0:\xa0300").arl0 == 300


def test_another_code_page_must_be_named():
    text = STAGES.replace("saw", "пила")
    with pytest.raises(BadDefinition, match="line 1 is not UTF-8"):
        read_definition(codecs.encode(text, "cp1251"))
    assert (
        read_definition(codecs.encode(text + "encoding: cp1251", "cp1251")).stages[0].name == "пила"
    )
