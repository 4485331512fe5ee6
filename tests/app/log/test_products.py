import numpy as np
import pytest

from app.log import intake, products
from app.log.packing import unpack
from tests.api import UNHURRIED


@pytest.mark.parametrize("room", [0, 2_000, products.CACHE_BYTES])
def test_each_row_gets_its_product_s_latest_readings_whatever_is_cached(worker, monkeypatch, room):
    monkeypatch.setattr(intake, "StoredProducts", lambda: products.StoredProducts(room))
    workers = [worker(), worker()]
    workers[0].define(UNHURRIED | {"variant_field": "type"})
    random = np.random.default_rng(room)
    rows, expected, latest, variants = [], [], {}, {}
    for number in range(1, 241):
        product = f"P{random.integers(12)}"
        names = random.choice(["s", "m", "d", "md", "sm", "smd"])
        variant = random.choice(["A", "B"]) if "s" in names else None
        rows.append({"product": product, "type": variant} | dict.fromkeys(names, number))
        known = latest.setdefault(product, {})
        variants[product] = variant or variants.get(product)
        before = [np.nan if "s" in names else known.get(name, np.nan) for name in "smd"]
        expected.append((before, variants[product] or ""))
        known |= dict.fromkeys(names, number)
    for at in range(0, len(rows), 6):
        workers[at // 60 % 2].feed(rows[at : at + 6])

    query = "SELECT encode(earlier, 'hex'), variant FROM arrivals ORDER BY position"
    packed, stored = zip(*(row.split("|") for row in workers[0].sql(query)), strict=True)
    found = unpack([bytes.fromhex(row) for row in packed], 3)
    np.testing.assert_array_equal(found, [before for before, _ in expected])
    assert list(stored) == [variant for _, variant in expected]
