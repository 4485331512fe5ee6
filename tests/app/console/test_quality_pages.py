"""Control charts, capability and typed readings in a browser, with names that look like markup."""

import numpy as np
from playwright.sync_api import expect

from tests.api import UNHURRIED

BORE = "<i>bore</i>"
LINE = UNHURRIED | {
    "stages": [
        {"name": "<i>saw</i>", "measurements": ["weight"]},
        {"name": "mill", "measurements": [{"name": BORE, "lsl": 19.9, "usl": 20.1}]},
    ],
    "subgroup": {"field": "sample"},
}


def test_a_typed_subgroup_is_checked_stored_charted_and_reported(site, tab):
    weights, own = np.random.default_rng(0).normal(size=(2, 150))
    bores = 20 + 0.01 * (weights + own)
    rows = [{"sample": n // 5, "weight": weights[n], BORE: bores[n]} for n in range(150)]
    site.put("/v1/lines/hood", json=LINE)
    site.post("/v1/lines/hood/measurements", json=rows)

    page = tab.open("/#/lines/hood")
    main = page.locator("main")
    expect(main).to_contain_text("Normal, sigma by subgroups")
    page.get_by_role("link", name="Type in readings").click()
    page.get_by_label("Stage").select_option("mill")
    page.get_by_role("button", name="Show").click()
    for row, text in enumerate(["20.05", "20,05", "20.05", "2o.1"], 1):
        page.get_by_label(f"{BORE}, row {row}").fill(text)
    page.get_by_role("button", name="Check").click()
    expect(main).to_contain_text('cannot read "2o.1" as a number')
    page.get_by_label(f"{BORE}, row 4").fill("20.11")
    page.keyboard.press("Enter")
    expect(main).to_contain_text("20.11 is outside the specification, 19.9 to 20.1")
    expect(main).to_contain_text("is beyond the control limits")
    assert site.get("/v1/lines/hood").json()["position"] == 150
    page.get_by_role("button", name="Store 4 rows").click()
    expect(main).to_contain_text("Stored 4 rows.")
    stored = site.get("/v1/lines/hood/measurements?first=151").json()["arrivals"]
    assert [each["values"][BORE] for each in stored] == [20.05, 20.05, 20.05, 20.11]

    page.get_by_role("link", name="Control charts").click()
    page.get_by_label("Measurement").select_option(BORE)
    page.get_by_role("button", name="Show").click()
    expect(page.get_by_role("heading", name=f"{BORE}: X-bar/R chart")).to_be_visible()
    expect(page.get_by_role("img", name="Control chart: level")).to_contain_text("UCL 20.0")
    expect(page.get_by_role("row").filter(has_text="Mean 20.065")).to_contain_text("154")

    page.get_by_role("link", name="Capability and report").click()
    expect(page.get_by_role("img", name=f"Histogram of {BORE}")).to_contain_text("USL")
    sources = page.get_by_role("img", name="Sources of each")
    sources.scroll_into_view_if_needed()
    expect(sources).to_contain_text("<i>saw</i> 100%")
    expect(page.locator("main i")).to_have_count(0)
    tab.open("/" + page.get_by_role("link", name="Save the report").get_attribute("href"))
    expect(page.get_by_role("img", name=f"Histogram of {BORE}")).to_be_visible()
    expect(page.locator("i")).to_have_count(0)
