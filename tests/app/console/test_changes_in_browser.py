"""Changing a running line in the console, and what goes on record."""

from playwright.sync_api import expect

from tests.api import LEARNED, products
from tests.app.console.test_in_browser import act, button, line_with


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
