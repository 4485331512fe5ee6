from copy import deepcopy
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from charts import Batch, CannotFit, Trace
from charts.binary import DefectModel, known_chart, learn_chart
from charts.studies.shang_tsung_zou import capacitor_line, line

LINE = line(3)
FRACTIONS = np.array([0.02, 0.05, 0.1])
SINGLES = DefectModel.chain(3, sample_size=10, intercept=0, a=0).with_fractions(FRACTIONS)


@cache
def counts_chart(batch_size=1):
    return known_chart(LINE, 400, batch_size=batch_size)


@cache
def singles_chart():
    return known_chart(SINGLES, 3000, pass_fail=True)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def counts(rng, *spells):
    """Spells of (samples, the shift at each stage)."""
    shifts = [np.array(shift) @ LINE.signatures[:, :, 0] for _, shift in spells]
    parts = [LINE.simulate(rng, (n,), s) for (n, _), s in zip(spells, shifts, strict=True)]
    return np.concatenate(parts).astype(float)


def results(rng, *spells):
    """Spells of (parts, the fraction defective at each stage)."""
    return np.concatenate([rng.random((n, len(p))) >= p for n, p in spells]).astype(float)


def by_station(values, lag=0, named=True):
    """An arrival per reading, each station `lag` products behind the one before."""
    product, column = np.indices(values.shape).reshape(2, -1)
    order = np.lexsort((column, product + lag * column))
    product, column = product[order], column[order]
    rows = np.full((len(order), values.shape[1]), np.nan)
    rows[np.arange(len(order)), column] = values[product, column]
    return Batch(rows, np.arange(1, len(order) + 1), (product + 1) * named)


def run(chart, batch):
    return chart.update(chart.start(), batch if isinstance(batch, Batch) else Batch.of(batch))


def story(verdicts):
    """The columns named at each change, with None for clearing."""
    told = [[f.column for f in v.findings] if v.active else None for v in verdicts]
    return [now for before, now in zip([None, *told], told, strict=False) if now != before]


def alarms(verdicts):
    return sum(not verdict.active for verdict in verdicts)


HEALTHY = (0, 0, 0)


@pytest.mark.parametrize(
    ("batch_size", "arrange"),
    [
        (1, Batch.of),
        (10, Batch.of),
        (1, lambda values: by_station(values, named=False)),
        (1, lambda values: by_station(values, lag=9)),
    ],
)
def test_false_alarms_come_as_often_as_asked(rng, batch_size, arrange):
    verdicts = run(counts_chart(batch_size), arrange(counts(rng, (40_000, HEALTHY))))
    assert 40_000 / alarms(verdicts) == pytest.approx(400, rel=0.3)


def test_arl0_counts_parts_when_stations_report_at_different_rates(rng):
    values = results(rng, (300_000, FRACTIONS))
    values[rng.random(values.shape) < [0, 0.1, 0.7]] = np.nan
    assert 0.7 * 3000 < 300_000 / alarms(run(singles_chart(), values)) < 1.6 * 3000


def test_splitting_the_input_and_restoring_the_state_change_nothing(rng):
    chart = counts_chart()
    batch = by_station(counts(rng, (30, HEALTHY), (40, (0, 1.5, 0)), (60, HEALTHY)), lag=2)
    whole = chart.start()
    expected = [(v.row, v.findings) for v in chart.update(whole, batch) if not v.active]
    state, cleared = chart.start(), []
    for row in range(len(batch)):
        state = deepcopy(state)
        verdicts = chart.update(state, batch[row : row + 1])
        cleared += [(row, v.findings) for v in verdicts if not v.active]
    assert cleared == expected != []
    assert all(np.array_equal(state[name], whole[name]) for name in whole)


def test_a_fault_is_one_alarm_that_ends_describing_it(rng):
    shifted = DefectModel.chain(1, sample_size=30, intercept=-1.2, process_variance=0.3)
    true_shift = shifted.moments().fractions[0] - LINE.moments().fractions[1]
    good, delays = [], []
    for _ in range(20):
        verdicts = run(counts_chart(), counts(rng, (10, HEALTHY), (80, (0, 1, 0)), (60, HEALTHY)))
        end = next(verdict for verdict in verdicts if not verdict.active)
        finding = end.findings[0]
        delays.append(end.row - 90)
        assert finding.kind == "defect_rate"
        good.append(
            [
                end.row >= 90,
                [each.column for each in end.findings] == [1],
                abs(finding.onset - 11) <= 3,
                finding.interval[0] < true_shift < finding.interval[1],
            ]
        )
    assert np.mean(good, axis=0).min() >= 0.8
    assert np.median(delays) < 25


def test_a_second_fault_is_added_and_a_repaired_one_dropped(rng):
    spells = (100, (1.2, 0, 0)), (60, (1.2, 0, 1.5)), (60, (0, 0, 1.5)), (40, HEALTHY)
    verdicts = run(counts_chart(), counts(rng, *spells))
    assert story(verdicts)[:4] == [[0], [0, 2], [2], None]
    assert verdicts[1].findings[1].onset == pytest.approx(101, abs=2)
    ends = [(f.column, f.ended) for verdict in verdicts for f in verdict.findings if f.ended]
    assert ends[:2] == [(0, pytest.approx(160, abs=4)), (2, pytest.approx(220, abs=4))]


def test_a_defect_that_does_not_travel_blames_no_later_stage(rng):
    assert story(run(counts_chart(), LINE.simulate(rng, (150,), [1.5, 0, 0]))) == [[0]]


def test_faulty_parts_still_on_their_way_raise_no_second_alarm(rng):
    batch = by_station(counts(rng, (5, HEALTHY), (40, (2, 0, 0)), (50, HEALTHY)), lag=30)
    verdicts = run(counts_chart(), batch)
    assert story(verdicts) == [[0], None]
    assert verdicts[0].row < 10


def test_an_all_defective_sample_signals_at_once_and_does_not_echo():
    values = np.full((40, 3), 3.0)
    values[20] = 30
    opening, clearing = run(counts_chart(), values)
    assert (opening.row, opening.findings[0].column, opening.findings[0].onset) == (20, 0, 21)
    assert clearing.row <= 25
    assert clearing.findings[0].shift == pytest.approx(1 - LINE.moments().fractions[0])


@pytest.mark.parametrize(("count", "sign"), [(0, -1), (30, 1)])
def test_a_long_run_of_extreme_samples_is_one_steady_alarm(count, sign):
    verdicts = run(counts_chart(), np.full((400, 3), count))
    assert story(verdicts) == [[0]]
    (finding,) = verdicts[-1].findings
    assert finding.onset == 1
    assert 0 < sign * finding.interval[0] < 1.001
    assert 0 < sign * finding.interval[1] < 1.001


def test_a_missing_result_is_not_a_pass():
    values = np.ones((3000, 3))
    values[9::50, 0] = values[3::20, 1] = 0
    assert story(run(singles_chart(), values)) == [[2]]
    values[:, 2] = np.nan
    assert run(singles_chart(), values) == []


def test_a_silent_station_holds_up_neither_an_alarm_nor_its_end(rng):
    values = results(rng, (100, [0.02, 0.9, 0.1]), (300, FRACTIONS))
    values[:, 2] = values[100:, 1] = np.nan
    verdicts = run(singles_chart(), by_station(values))
    assert story(verdicts)[:2] == [[1], None]
    assert verdicts[0].row < 3 * 10
    assert 200 <= verdicts[1].row / 3 <= 230


def test_stages_that_cannot_be_told_apart_are_alternatives(rng):
    model = capacitor_line()
    verdict = run(known_chart(model, 100), model.simulate(rng, (60,), [0, 0, 1.2]))[-1]
    assert [(f.column, f.alternatives) for f in verdict.findings] == [(2, (1,))]


def test_levels_and_trace_reach_one_where_the_chart_signals():
    chart, values = counts_chart(), np.array([[3, 3, 3], [3, np.nan, 4], [3, 3, 29]])
    state, trace = chart.start(), Trace.blank((3, 3))
    assert not chart.levels(state).any()
    chart.update(state, Batch.of(values), trace)
    assert np.argwhere(trace.level >= 1).tolist() == [[2, 2]]
    assert np.isnan(trace.level[1, 1])
    assert chart.levels(state) == pytest.approx(trace.level[-1])
    assert trace.expected[0] == pytest.approx(30 * LINE.moments().fractions)


def test_only_the_stage_at_fault_shows_over_its_limit(rng):
    chart, trace = counts_chart(), Trace.blank((80, 3))
    state = chart.start()
    chart.update(state, Batch.of(counts(rng, (80, (0, 1.2, 0)))), trace)
    assert ((trace.level[20:] >= 1) == [False, True, False]).all()
    assert np.median(trace.level[20:, [0, 2]]) < 0.7
    assert chart.levels(state) == pytest.approx(trace.level[-1])


def test_an_impossible_count_is_refused_before_anything_is_charted():
    state = counts_chart().start()
    with pytest.raises(CannotFit, match="not 31"):
        counts_chart().update(state, Batch.of([[9, 9, 9], [1, 31, 1]]))
    assert not counts_chart().levels(state).any()


def test_a_defect_free_baseline_tolerates_one_defect_but_not_many():
    chart, _ = learn_chart(Batch.of(np.ones(500)), 10, 1000, pass_fail=True)
    values = np.ones(5000)
    values[1000] = 0
    assert run(chart, values) == []
    values[4000:4300:8] = 0
    verdicts = run(chart, values)
    assert story(verdicts) == [[0], None]
    assert 4000 < verdicts[0].row < 4040


def test_short_baselines_keep_the_false_alarm_promise(rng):
    found = []
    for _ in range(5):
        history = Batch.of(results(rng, (500, [0.03])))
        chart, _ = learn_chart(history, 10, 500, pass_fail=True)
        found.append(alarms(run(chart, results(rng, (20_000, [0.03])))))
    assert 0.6 * 500 < 20_000 / np.median(found) < 2.5 * 500


def test_links_are_learned_from_stations_that_report_far_apart(rng):
    _, lessons = learn_chart(by_station(counts(rng, (1500, HEALTHY)), lag=200), 30, 50)
    assert [lesson.follows for lesson in lessons.values()] == [None, 0, 1]


def test_a_drifting_rate_widens_the_limits_instead_of_flooding(rng):
    wander = np.zeros(22_000)
    for i, step in enumerate(0.13 * rng.standard_normal(len(wander) - 1)):
        wander[i + 1] = 0.9 * wander[i] + step
    values = line(1).simulate(rng, wander.shape, wander[:, None])
    chart, lessons = learn_chart(Batch.of(values[:2000]), 30, 500)
    assert lessons[0].drift > 1.3
    assert 20_000 / alarms(run(chart, values[2000:])) > 0.6 * 500


def test_a_gross_fault_stays_under_alarm_however_short_the_baseline(rng):
    chart, _ = learn_chart(Batch.of(results(rng, (20, [0.05]))), 2, 1000, pass_fail=True)
    lengths = np.diff([v.row for v in run(chart, results(rng, (1000, [0.8])))])
    assert lengths.max() > 500


@cache
def short_baseline_chart():
    """Its history happened to hold half the defects that the line makes."""
    history = np.ones((500, 1))
    history[::50] = 0
    return learn_chart(Batch.of(history), 10, 1000, pass_fail=True, refine=True)[0]


def under_alarm(verdicts, parts):
    opened = [v.row for before, v in pairwise([None, *verdicts]) if not (before and before.active)]
    cleared = [*(v.row for v in verdicts if not v.active), parts]
    return sum(end - start for start, end in zip(opened, cleared, strict=False)) / parts


def test_a_healthy_pass_fail_line_is_seldom_under_alarm(rng):
    chart = known_chart(SINGLES, 1000, pass_fail=True)
    verdicts = run(chart, results(rng, (100_000, FRACTIONS)))
    assert 100_000 / alarms(verdicts) == pytest.approx(1000, rel=0.3)
    assert under_alarm(verdicts, 100_000) < 0.03


def test_a_rate_that_was_learned_too_low_is_put_right_and_a_fault_still_heard(rng):
    chart, values = short_baseline_chart(), results(rng, (30_000, [0.04]), (300, [0.2]))
    assert under_alarm(run(replace(chart, refines=False), values[:30_000]), 30_000) > 0.3
    assert under_alarm(run(chart, values[:30_000]), 30_000) < 0.06
    (finding,) = run(chart, values)[-1].findings
    found = 1 - values[30_000:].mean()
    assert (finding.ended, finding.shift) == (None, pytest.approx(found - 0.04, abs=0.02))


def test_refining_does_not_depend_on_how_the_input_is_split(rng):
    chart, batch = short_baseline_chart(), Batch.of(results(rng, (1500, [0.03])))
    whole, state, trace = chart.start(), chart.start(), Trace.blank((1500, 1))
    chart.update(whole, batch, trace)
    levels = []
    for first in range(0, 1500, 15):
        chart.update(state, batch[first : first + 15])
        levels.append(chart.levels(state)[0])
    assert all(np.array_equal(state[name], whole[name]) for name in whole)
    assert trace.level[14::15, 0] == pytest.approx(levels)
    assert trace.expected[-1] < trace.expected[0]


def test_a_fault_in_single_results_ends_where_they_recovered(rng):
    values = results(rng, (200, [0.02, 0.6, 0.1]), (300, FRACTIONS))
    (finding,) = next(v for v in run(singles_chart(), values) if not v.active).findings
    assert finding.ended == pytest.approx(200, abs=10)


def test_an_accepted_rate_is_normal_also_downstream_and_the_next_change_is_heard(rng):
    chart = known_chart(LINE, 20_000)
    state = chart.start()
    found = chart.update(state, Batch.of(counts(rng, (80, (1.2, 0, 0)))))[-1].findings
    chart.accept(state, found)
    assert chart.update(state, Batch.of(counts(rng, (300, (1.2, 0, 0))), 81)) == []
    (finding,) = chart.update(state, Batch.of(counts(rng, (30, (2.4, 0, 0))), 381))[-1].findings
    assert (finding.column, finding.onset) == (0, pytest.approx(381, abs=5))


@pytest.mark.parametrize(("action", "later"), [("accept", [2]), ("dismiss", [0, 2])])
def test_accepting_or_dismissing_one_finding_leaves_the_other(rng, action, later):
    chart, faulty = singles_chart(), [0.3, 0.05, 0.5]
    state = chart.start()
    first, _ = chart.update(state, Batch.of(results(rng, (500, faulty))))[-1].findings
    getattr(chart, action)(state, [first])
    verdicts = chart.update(state, Batch.of(results(rng, (500, faulty)), 501))
    assert (alarms(verdicts), story(verdicts)[-1]) == (0, later)


def test_a_state_from_before_rates_were_kept_charts_on(rng):
    chart, batch = counts_chart(), Batch.of(counts(rng, (30, (0, 1.5, 0))))
    old = {k: v for k, v in chart.start().items() if not k.startswith(("rates_", "faded_"))}
    assert chart.update(old, batch) == run(chart, batch) != []
