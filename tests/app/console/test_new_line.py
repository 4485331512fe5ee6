"""The page that creates a line from a file."""

import pytest
from playwright.sync_api import expect

from tests.app.readers.exports import EXPORTS
from tests.app.readers.sheets import lines, near

ROWS = [(f"P{i}", f"2026-03-16 06:{i % 60:02}", i % 3, near(50, i), near(7, i)) for i in range(150)]
PLAIN = lines("ref,stamp,k,length,a_no", *((*row[:4], round(row[4] * 1000)) for row in ROWS))


def dropped(tab, *files):
    page = tab.open("/#/new")
    chosen = [{"name": name, "mimeType": "text/plain", "buffer": body} for name, body in files]
    page.get_by_label("Data file").set_input_files(chosen)
    return page


def export(shared_data, name):
    return name, (shared_data / "exports" / name).read_bytes()


def create(page):
    page.get_by_role("button", name="Create line").click()


def as_read(page):
    return page.locator("section", has_text="The rows as read")


@pytest.mark.parametrize("name", EXPORTS)
def test_the_page_sends_each_export_a_definition_that_reads_it(site, shared_data, name):
    """The browser's part in this is the same for all, so it is tried with a few below."""
    count, medians = EXPORTS[name]
    _, content = export(shared_data, name)
    definition = site.post("/console/draft", content=content).json()["definition"]
    site.put("/v1/lines/x", json=definition | {"baseline": {"learn_from": 1000}})
    assert site.post("/v1/lines/x/measurements", content=content).json()["accepted"] == count
    assert [m["name"] for stage in definition["stages"] for m in stage["measurements"]] == [
        *medians
    ]


def test_every_guess_can_be_corrected(site, tabs):
    page = dropped(tabs(str(site.base_url), timezone_id="Asia/Tokyo"), ("x.csv", PLAIN.encode()))
    expect(as_read(page)).to_contain_text("2026-03-16 06:00:00")
    expect(page.get_by_label("Healthy products")).to_have_value("75")
    page.get_by_label("Role of k").select_option("Part type")
    expect(page.get_by_label("Healthy products")).to_have_value("25")
    page.get_by_label("Role of ref").select_option("Label")
    page.get_by_label("Use a_no").check()
    page.get_by_label("Role of a_no").select_option("Count of defectives")
    expect(as_read(page)).to_contain_text('"a_no": type defectives needs sample_size')
    page.get_by_label("Role of a_no").select_option("Measurement")
    page.get_by_label("Lower limit of length").fill("49,9")
    page.get_by_label("Upper limit of length").fill("50,100")
    create(page)
    expect(page.locator("form .complaint")).to_contain_text('"length": 50,100 is ambiguous')
    page.get_by_label("Upper limit of length").fill("50.1")
    page.get_by_label("Healthy products").fill("1000")
    expect(as_read(page)).to_contain_text('still learning after this file: "0" (50 products)')
    create(page)
    expect(page.locator(".title")).to_contain_text("Learning")
    line = site.get("/v1/lines/x").json()["definition"]
    assert (line["timezone"], line["variant_field"]) == ("Asia/Tokyo", "k")
    assert (line["label_fields"], line["baseline"]["learn_from"]) == (["ref"], 1000)
    length, other = line["stages"][0]["measurements"]
    assert (length["lsl"], length["usl"], other["name"]) == (49.9, 50.1, "a_no")


def test_quality_codes_are_asked_for_and_a_failed_load_leaves_no_line(site, tab, shared_data):
    page = dropped(tab, export(shared_data, "historian.csv"))
    create(page)
    expect(page.locator("form .complaint")).to_contain_text('the column "Quality" has the codes')
    page.get_by_label("0: 2 values").check()
    expect(as_read(page)).to_contain_text("180.2")
    page.route("**/measurements", lambda route: route.fulfill(status=503), times=1)
    create(page)
    expect(page.locator("form .complaint")).to_contain_text("no line was created")
    assert site.get("/v1/lines").json()["lines"] == []
    tab.forgive("503")
    create(page)
    expect(page.locator("main")).to_contain_text("2 rows stored")


def test_a_q_das_description_with_its_values(tab, shared_data):
    rows = export(shared_data, "bush.dfq")[1].splitlines(keepends=True)
    page = dropped(tab, ("b.dfx", b"".join(rows[8:])), ("b.dfd", b"".join(rows[:8])))
    expect(as_read(page)).to_contain_text("Read 60 products")
    expect(page.get_by_label("Upper limit of Bore")).to_have_value("12.05")
