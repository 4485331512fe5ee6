"""What the pages say of alarms and notices, and that it stays true while they are open."""

import re

from playwright.sync_api import expect

from tests.api import KNOWN, STAGES, UNHURRIED, products
from tests.app.console.test_in_browser import FAULT, INGEST, act, button, line_with


def test_a_stage_named_while_the_dialog_is_open_is_not_acknowledged_unseen(site, tab):
    line_with(site, FAULT[:61])
    page = tab.open()
    button(page, "Acknowledge").click()
    dialog = page.get_by_role("dialog")
    site.post(INGEST, json=products(4, 62, mill=8, drill=20))
    dialog.get_by_label("Your name").fill("Jo")
    button(dialog, "Acknowledge").click()
    expect(dialog).to_contain_text("the alarm now names drill too")
    tab.forgive("409")
    (alarm,) = site.get("/v1/alarms").json()["alarms"]
    assert (alarm["acknowledged"], alarm["actions"]) == (None, [])


def test_a_button_keeps_its_meaning_under_the_focus(site, tab):
    (number,) = line_with(site, FAULT, name="m")
    page = tab.open()
    button(page, "Acknowledge").focus()
    line_with(site, FAULT, name="a")
    expect(page.locator("article h2")).to_have_text(["a", "m"])
    expect(button(page.get_by_role("article", name="m", exact=True), "Acknowledge")).to_be_focused()

    tab.open(f"/#/alarms/{number}")
    expect(page.get_by_role("heading", name="15 suspect products")).to_be_visible()
    button(page, "Repaired").focus()
    site.post(f"/v1/alarms/{number}/ack", json={"by": "Jo"})
    expect(button(page, "Acknowledge")).to_have_count(0)
    expect(button(page, "Repaired")).to_be_focused()


def test_the_search_takes_a_date_alone_and_any_letter_case_in_the_user_s_zone(site, tabs):
    line_with(site, FAULT)  # at 09:10 on 2 March in UTC, which is still the first in Honolulu
    line_with(site, products(10, timed=False, saw=9), name="untimed")
    tab = tabs(str(site.base_url), timezone_id="Pacific/Honolulu")
    page = tab.open("/#/alarms")
    expect(page.locator("td[data-label=Opened]")).to_have_text([re.compile(r"^\d{4}-\d\d-")] * 2)
    for label in ("Opened from", "Opened until"):
        page.get_by_label(label).fill("2026-03-01")
    page.get_by_label("Product").fill("p70")
    button(page, "Search").click()
    expect(page.locator("td[data-label=Opened]")).to_have_text([re.compile("^2026-03-01 23:10")])

    tab.open("/#/lines/hood/products/p70")
    expect(page.get_by_role("heading", name="Product P70", exact=True)).to_be_visible()
    expect(page.get_by_role("heading", name="A suspect of 1 alarm")).to_be_visible()
    told = page.evaluate(
        "import('./static/api.js').then(({ Refusal }) =>"
        " new Refusal(422, 'until: 2026-03-02T09:00:00Z is over').message)"
    )
    assert told == "until: 2026-03-01 23:00:00 is over"


def test_notices_tell_the_present(site, tab):
    limited = {"name": "saw", "measurements": [{"name": "s", "usl": 5}], "silent_after": 0.2}
    row = {"product": "P1", "time": "2026-03-02T09:00:00Z", "s": 9}
    line_with(site, [row], UNHURRIED | {"stages": [limited, *STAGES[1:]]})
    page = tab.open()
    expect(page.get_by_role("article")).to_contain_text("(part P1, 2026-03-02 09:00:00)")
    silence = page.locator(".remark").filter(has_text="no reading for")
    expect(silence).not_to_have_text(silence.inner_text())


def test_the_overview_goes_by_priority_a_low_alarm_is_not_red_and_a_level_is_accepted(site, tab):
    def with_mill(**settings):
        mill = {"name": "mill", "measurements": [{"name": "m", **settings}]}
        return KNOWN | {"stages": [STAGES[0], mill, STAGES[2]]}

    line_with(site, FAULT, with_mill(matters=50), "a-low")
    line_with(site, FAULT, name="b-normal")
    line_with(site, FAULT, with_mill(usl=9), "c-high")
    page = tab.open()
    expect(page.locator("article h2")).to_have_text(["c-high", "b-normal", "a-low"])
    low = page.get_by_role("article", name="a-low")
    expect(low.locator(".stage.changed")).to_have_text("mill△ changed")
    expect(low.locator(".faulty, .alarm")).to_have_count(0)
    expect(page).to_have_title(re.compile("^▲ 2"))

    page.get_by_role("article", name="c-high").get_by_role("link", name="See the evidence").click()
    expect(page.locator("td[data-label='Out of specification']")).to_have_text(re.compile(r"\d\d%"))
    act(page, "Accept", Your_name="Jo")
    expect(page.locator(".facts")).to_contain_text("Cleared by accepting its level")
