"""Labels and genealogy in the console's pages."""

from playwright.sync_api import expect

from tests.api import UNHURRIED, products
from tests.app.ingest.test_labels import BUILT, GEARBOX

ODD = "<b>M2</b>"


def test_charts_are_coloured_and_filtered_by_a_label_or_a_variant(site, tab):
    line = UNHURRIED | {"label_fields": ["machine"], "variant_field": "type"}
    rows = [
        row | {"machine": ["M1", ODD, "M10"][number % 3], "type": "AB"[number // 60]}
        for number, row in enumerate(products(90))
    ]
    site.put("/v1/lines/hood", json=line)
    site.post("/v1/lines/hood/measurements", json=rows)
    page = tab.open("/#/lines/hood")
    chart = page.get_by_role("img", name="Chart of m")
    chart.scroll_into_view_if_needed()
    points = chart.locator(".scatterlayer .point")

    page.get_by_label("Colour by").select_option("machine")
    expect(page.locator(".key .hue")).to_have_text([f"machine {m}" for m in (ODD, "M1", "M10")])
    expect(points).to_have_count(90)
    fills = points.evaluate_all("all => all.map((point) => point.style.fill)")
    assert (len(set(fills)), fills[:3] * 30) == (3, fills)

    page.get_by_label("Show", exact=True).select_option(label="type B")
    expect(points).to_have_count(30)
    page.get_by_label("Show", exact=True).select_option(label=f"machine {ODD}")
    expect(page.locator("figcaption").filter(has_text=f"only machine {ODD}")).to_have_count(3)
    points.nth(3).hover(force=True)
    expect(chart.locator(".hovertext")).to_contain_text(f"type Amachine {ODD}")


def test_a_product_leads_to_its_components_and_back(site, tab):
    site.put("/v1/lines/hood", json=GEARBOX)
    site.post("/v1/lines/hood/measurements", json=BUILT)
    page = tab.open("/#/lines/hood/products/1")
    expect(page.locator("dd")).to_have_text(["housing", "bearing 1, shaft 2", "H7"])
    expect(page.get_by_role("row").filter(has_text="journal")).to_contain_text("32")
    page.get_by_role("link", name="bearing 1").click()
    holders = "shaft 2, housing 1, housing 3"
    expect(page.locator("dd")).to_have_text(["bearing", holders, "H7"])
