"""Changing a running line in the console, and what goes on record."""

import re
from concurrent.futures import ThreadPoolExecutor
from threading import Event

from playwright.sync_api import expect

from tests.api import LEARNED, products
from tests.app.console.test_in_browser import INGEST, act, button, line_with


def test_a_stretch_is_found_by_date_and_one_under_alarm_needs_a_second_thought(site, tab):
    line_with(site, products(100) + products(200, 101, mill=8), LEARNED)
    page = tab.open("/#/lines/hood/baselines")
    button(page, "Learn from a range").click()
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text("This stretch was under alarm")
    dialog.get_by_label("Your name").fill("Jo")
    assert not dialog.locator("form").evaluate("form => form.checkValidity()")

    # Product n is measured 10 n seconds after 09:00.
    dialog.get_by_label("From").fill("2026-03-02T09:01")
    dialog.get_by_label("Before").fill("2026-03-02T09:15")
    expect(dialog.get_by_label("Last position")).to_have_value("89")
    expect(dialog).not_to_contain_text("under alarm")
    button(dialog, "Learn from a range").click()
    expect(page.locator("main")).to_contain_text("positions 6 to 89")

    tab.open("/#/lines/hood?count=100")
    act(page, "Go to a date", From="2026-03-02T09:10")
    expect(page.locator("main")).to_contain_text("60 to 159")

    tab.open("/#/lines/hood/products/P7")
    act(page, "Correct", Correct_value="0.25", Reason="<b>slipped</b> point")
    expect(page.locator("main")).to_contain_text("corrected to 0.25 by Jo")
    page.get_by_role("link", name="Audit trail").click()
    newest = page.locator("tbody tr").first
    expect(newest).to_contain_text("Reading corrected")
    expect(newest).to_contain_text("→ 0.25<b>slipped</b> point")


def save(page):
    button(page, "Review changes").click()
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("Your name").fill("Jo")
    dialog.get_by_label("Reason").fill("revision C")
    shown = dialog.inner_text()
    button(dialog, "Save changes").click()
    expect(page).to_have_url(re.compile("#/lines/hood$"))
    return shown


def test_the_form_keeps_what_it_does_not_show_and_an_overtaken_editor_cannot_save(site, tab):
    bore = {"name": "bore", "usl": 2, "matters": 0.1, "limits": {"A": {"usl": 3}}}
    rejects = {"name": "rejects", "type": "defectives", "sample_size_field": "seen"}
    stages = [
        {"name": "op10", "measurements": [bore], "silent_after": "2h", "stream_field": "machine"},
        {"name": "check", "measurements": [rejects, "gap"]},
    ]
    line = {"stages": stages, "variant_field": "type", "subgroup": {"size": 5}}
    site.put(
        "/v1/lines/hood", json=line | {"baseline": {"follow": False}, "timezone": "Asia/Tokyo"}
    )
    page = tab.open("/#/lines/hood/edit")
    page.get_by_label("Name of bore").fill("bore 1")
    page.get_by_label("Stage of bore").fill("op 10")
    page.get_by_label("Stage of machine").fill("op 10")
    button(page, "Edit as YAML").click()
    text = page.get_by_label("YAML")
    text.fill(text.input_value() + "settling_ms: 300\n")
    save(page)
    (entry,) = site.get("/v1/audit?limit=1").json()["entries"]
    assert [(change["path"], change["new"]) for change in entry["changes"]] == [
        ("stages.op 10.name", "op 10"),
        ("stages.op 10.renamed_from", "op10"),
        ("stages.op 10.measurements.bore 1.name", "bore 1"),
        ("stages.op 10.measurements.bore 1.renamed_from", "bore"),
        ("settling_ms", 300),
    ]

    tab.open("/#/lines/hood/edit").get_by_label("Upper limit of gap").fill("1,5")
    site.put("/v1/lines/hood", json=line)
    button(page, "Review changes").click()
    expect(page.locator(".complaint")).to_contain_text("changed since you read it")
    tab.forgive("412")


def test_a_limit_arl0_and_a_gauge_are_changed_during_an_alarm(site, tab):
    (alarm,) = line_with(site, products(120) + products(10, 121, mill=8), LEARNED | {"arl0": 5000})
    page = tab.open("/#/lines/hood")
    page.get_by_role("link", name="Edit", exact=True).click()
    page.get_by_label("Upper limit of s").fill("12,5")
    page.get_by_label("Products between false alarms").fill("8000")
    page.get_by_label("New column").fill("burr")
    button(page, "Add a column").click()
    saved, coming = Event(), products(200, 131, mill=8)

    def keep_producing():
        seen = []
        while coming and not saved.wait(0.5):
            site.post(INGEST, json=coming.pop(0))
            line = site.get("/v1/lines/hood").json()
            seen.append((line["status"], line["alarm"], line["position"] - line["charted"]))
        return seen

    with ThreadPoolExecutor() as plant:
        producing = plant.submit(keep_producing)
        try:
            assert "The active alarms stay" in save(page)
            expect(page.locator("main")).to_contain_text("Learning burr")
        finally:
            saved.set()
    assert set(producing.result()) == {("monitoring", alarm, 0)}
    site.post(INGEST, json=coming + products(20, 331, mill=8))
    (still,) = site.get("/v1/alarms?line=hood").json()["alarms"]
    assert (still["id"], still["cleared"], still["stages"]) == (alarm, None, ["mill"])
    assert site.get("/v1/lines/hood").json()["baseline"]["arl0"] == 8000

    page.get_by_role("link", name="Changes").click()
    for address in (None, "/v1/lines/hood/report"):
        if address:
            tab.open(address)
        for text in ("s.usl", "12.5", "arl0", "8000", "measurements.burr", "revision C"):
            expect(page.locator("body")).to_contain_text(text)
