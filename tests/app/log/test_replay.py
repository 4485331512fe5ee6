import numpy as np

from app.log import advancing
from app.log.replay import trace_range
from app.monitoring.definition_text import check_definition
from app.monitoring.offline import Rehearsal
from app.readers import read_payload
from app.stores.postgres import driver, json_text
from tests.api import KNOWN, LEARNED, STAGES, by_station, products


def traced(api, first, last):
    async def read():
        head = await api.runtime.head("hood")
        async with api.runtime.database.connect() as connection:
            return await trace_range(await driver(connection), head, first, last)

    return api.run(read)


def test_a_traced_range_equals_that_part_of_an_offline_run(api, monkeypatch):
    monkeypatch.setattr(advancing, "CHECKPOINT_EVERY", 70)
    rows = by_station(products(130) + products(30, 131, mill=6))
    api.define(LEARNED)
    api.feed(rows)
    definition = check_definition(LEARNED)
    rehearsal = Rehearsal(definition, keep_trace=True)
    rehearsal.feed(read_payload(definition, json_text(rows).encode()).arrivals)
    found = traced(api, 250, 9999)
    assert found.positions.tolist() == list(range(250, 481))
    assert found.arrivals.products == [row["product"] for row in rows[249:]]
    assert np.nanmax(found.trace.level) > 1
    for name in ("level", "expected", "margin"):
        whole = np.concatenate([getattr(trace, name) for _, trace in rehearsal.charted])
        np.testing.assert_array_equal(getattr(found.trace, name), whole[249:])


def test_a_trace_across_a_redefinition_is_in_today_s_columns(api):
    api.define()
    api.feed(products(10))
    before = traced(api, 1, 10)
    api.define(KNOWN | {"stages": STAGES[1:]})
    api.feed(products(10, 11))
    after = traced(api, 1, 20)
    np.testing.assert_array_equal(after.trace.expected[:10], before.trace.expected[:, 1:])
    np.testing.assert_array_equal(after.arrivals.values[:10], before.arrivals.values[:, 1:])
    assert np.isfinite(after.trace.expected).all()
    assert len(traced(api, 30, 40).positions) == 0
