"""The console as people use it. Any console error or foreign request fails a test; see `tabs`."""

import re
from concurrent.futures import ThreadPoolExecutor

from playwright.sync_api import expect
from typer.testing import CliRunner

from app.cli.main import cli
from tests.api import KNOWN, LEARNED, UNHURRIED, products
from tests.browser import TABLET
from tests.servers import wait_until

INGEST = "/v1/lines/hood/measurements"
FAULT = products(60) + products(15, 61, mill=8)
UNREACHABLE = ("ERR_CONNECTION", "ERR_EMPTY_RESPONSE", "ERR_INTERNET", "WebSocket", "503")
DROP = """(zone, text) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], "hood.csv"));
    zone.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


def line_with(site, rows, definition=KNOWN, name="hood"):
    site.put(f"/v1/lines/{name}", json=definition)
    return site.post(f"/v1/lines/{name}/measurements", json=rows).json()["alarms"]


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


def act(page, action, **fields):
    button(page.locator("main"), action).click()
    dialog = page.get_by_role("dialog")
    for label, text in fields.items():
        dialog.get_by_label(label.replace("_", " ")).fill(text)
    button(dialog, action).click()
    expect(dialog).to_have_count(0)


def tab_to(page, target):
    for _ in range(30):
        page.keyboard.press("Tab")
        if target.evaluate("node => node === document.activeElement"):
            return
    raise AssertionError("the keyboard does not reach it")


def test_from_a_file_to_an_acknowledgement_that_outlives_a_restart(serve, tabs):
    service = serve()
    tab = tabs(service.url)
    page = tab.open()
    page.get_by_role("link", name="Create a line from a file").click()
    rows = [(row["product"], *row["values"].values()) for row in products(200)]
    text = "product,s,m,d\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    page.locator(".drop").evaluate(DROP, text)
    for stage in ("saw", "mill", "drill"):
        page.get_by_label(f"Stage of {stage[0]}").fill(stage)
    page.get_by_label("Upper limit of d").fill("10")  # near enough for the fault to matter
    page.get_by_label("Healthy products to learn from").fill("200")
    button(page, "Create line").click()
    expect(page.locator(".title .badge")).to_have_text("In control")
    expect(page.get_by_role("row").filter(has_text="at most 10")).to_contain_text("200")

    page.get_by_role("link", name="Lines", exact=True).click()
    expect(page.locator(".stage .name")).to_have_text(["saw", "mill", "drill"])
    service.client.post(INGEST, json=products(15, 201, timed=False, mill=8)).raise_for_status()
    expect(page.locator(".stage.faulty")).to_have_text(["mill▲ fault"])
    expect(page.locator("#news")).to_contain_text("Alarm on hood")  # only an event fills it
    expect(page).to_have_title(re.compile("^▲ 1"))
    act(page, "Acknowledge", Your_name="Jo", Comment="on my way")
    expect(page.get_by_role("article")).to_contain_text("Acknowledged by Jo")

    page.get_by_role("link", name="See the evidence").click()
    expect(page.get_by_role("img", name="Chart of m")).to_contain_text("onset")
    expect(page.locator(".products")).to_contain_text("P215")
    page.get_by_label("Subtract the expected").check()
    expect(page.locator("figcaption").first).to_contain_text("less the expected")

    page.get_by_role("link", name="baseline 1").click()
    expect(page.locator("main")).to_contain_text("Learned from 200 arrivals")
    act(page, "Learn from a range", First_position="21", Last_position="200")
    expect(page.locator("main")).to_contain_text("Learned from 180 arrivals")
    act(page, "Preview")
    expect(page.locator("main")).to_contain_text("mill: m up")
    act(page, "Activate")
    expect(page.locator(".title")).to_have_text("Baseline 2In use")
    assert tab.errors == []

    service.stop()
    expect(page.locator("#banner")).to_contain_text("Connection lost")
    service.start()
    expect(page.locator("#banner")).to_be_empty()
    tab.forgive(*UNREACHABLE)
    page.get_by_role("link", name="Alarms", exact=True).click()
    page.get_by_role("link", name="mill: m up").click()
    expect(page.get_by_role("row").filter(has_text="Acknowledged by Jo")).to_contain_text("my way")


def test_it_says_when_it_is_cut_off_and_then_catches_up(site, tab):
    line_with(site, FAULT[:60])
    tab.page.clock.install()
    page = tab.open()
    expect(page.get_by_role("article")).to_contain_text("In control")
    expect(page.locator(".link-state")).to_have_text("● Live")

    tab.context.set_offline(True)
    page.clock.fast_forward(40_000)  # a pulled cable closes nothing: the heartbeats just stop
    expect(page.locator("#banner")).to_contain_text("Connection lost. This is the state at")
    site.post(INGEST, json=FAULT[60:])
    expect(page.locator(".stage.faulty")).to_have_count(0)

    tab.context.set_offline(False)
    expect(page.locator(".stage.faulty .name")).to_have_text(["mill"])
    expect(page.locator("#banner")).to_be_empty()
    tab.forgive(*UNREACHABLE)


def test_the_worst_line_comes_first_and_the_keyboard_alone_handles_it(site, tab):
    line_with(site, products(10), name="a-healthy")
    line_with(site, products(25), LEARNED, "b-learning")
    line_with(site, FAULT, name="c-faulty")
    page = tab.open()
    expect(page.locator("article h2")).to_have_text(["c-faulty", "b-learning", "a-healthy"])
    expect(page.get_by_role("article", name="b-learning")).to_contain_text("25 of 100 products")

    tab_to(page, button(page, "Acknowledge"))
    site.post("/v1/lines/b-learning/measurements", json=products(1, 26))
    site.post("/v1/lines/c-faulty/shelve", json={"duration": "1h"})
    expect(page.get_by_role("article", name="b-learning")).to_contain_text("26 of 100")
    page.keyboard.press("Enter")  # the refresh has left the focus where it was
    page.keyboard.type("Jo\n")
    expect(page.get_by_role("article", name="c-faulty")).to_contain_text("Acknowledged by Jo")

    tab_to(page, page.get_by_role("link", name="a-healthy"))
    page.keyboard.press("Enter")
    tab_to(page, button(page, re.compile("^mill")))
    page.keyboard.press("Space")
    expect(page.locator("figcaption strong")).to_have_text(["m"])


def test_an_alarm_is_handled_and_found_again_on_a_tablet(site, tabs):
    [alarm] = line_with(site, FAULT)
    page = tabs(str(site.base_url), viewport=TABLET, has_touch=True).open(f"/#/alarms/{alarm}")

    def fits():
        return page.evaluate("() => document.documentElement.scrollWidth <= innerWidth")

    act(page, "Record cause", Cause="loose clamp", Action_taken="tightened", Your_name="Jo")
    act(page, "Shelve")
    act(page, "Unshelve")
    act(page, "False alarm")
    act(page, "Repaired")
    expect(page.locator(".facts")).to_contain_text("Cleared by a repair")
    assert fits()
    actions = site.get(f"/v1/alarms/{alarm}").json()["actions"]
    done = ["explained", "shelved", "unshelved", "false_alarm", "repaired"]
    assert [(action["type"], action["by"]) for action in actions] == [(each, "Jo") for each in done]
    assert (actions[0]["cause"], actions[1]["stage"]) == ("loose clamp", "mill")

    page.get_by_role("link", name="P70", exact=True).tap()
    reading = str(FAULT[69]["values"]["d"])
    expect(page.get_by_role("row").filter(has_text="drill")).to_contain_text(reading)
    assert fits()

    page.get_by_role("link", name="Alarms", exact=True).tap()
    for product, found in (("P70", "mill: m up"), ("P7", "No alarm matches")):
        page.get_by_label("Product").fill(product)
        button(page, "Search").tap()
        page.wait_for_url(re.compile(f"product={product}$"))
        expect(page.locator("main")).to_contain_text(found)
    assert fits()


def test_the_pictures_follow_the_line_or_stay_in_its_past_until_it_is_deleted(site, tab):
    line_with(site, products(150), UNHURRIED)
    page = tab.open("/#/lines/hood?count=100&stage=saw")
    chart = page.get_by_role("img", name="Chart of s")

    def shows(first, last):
        drawn = "node => node.data?.find(trace => trace.customdata).customdata"
        wait_until(lambda: chart.evaluate(drawn) == [f"P{n}" for n in range(first, last + 1)])

    shows(51, 150)
    button(page, "‹ Earlier").click()
    shows(1, 100)
    site.post(INGEST, json=products(10, 151))
    page.reload()
    expect(page.locator(".title")).to_contain_text("160 arrivals")
    shows(1, 100)
    button(page, "Follow").click()
    shows(61, 160)
    site.post(INGEST, json=products(10, 161))
    shows(71, 170)

    act(page, "Delete line", Type_hood="hood")
    expect(page.get_by_role("heading", name="No lines yet")).to_be_visible()
    tab.forgive("404")  # a refresh may have been under way


def test_a_new_line_never_replaces_one_that_exists(site, tab):
    line_with(site, products(1), UNHURRIED)
    page = tab.open("/#/new")
    page.locator(".drop").evaluate(DROP, "only,words\nhere,too\nand,there\nand so,on\n")
    expect(page.locator(".complaint")).to_contain_text(re.compile(r"hood\.csv: .*numbers"))
    tab.forgive("422")
    page.locator(".drop").evaluate(DROP, "x\n" + "".join(f"{n % 7}.5\n" for n in range(50)))
    button(page, "Create line").click()
    expect(page.locator("form .complaint")).to_contain_text('already a line "hood"')
    assert site.get("/v1/lines/hood").json()["definition_version"] == 1


def test_signing_in_and_out_and_losing_the_key(own_site, tabs, settings):
    def keys(*arguments):
        with ThreadPoolExecutor() as elsewhere:  # Playwright has this thread's event loop
            command = ["keys", *arguments]
            done = elsewhere.submit(CliRunner().invoke, cli, command, env=settings.environment())
        assert done.result().exit_code == 0
        return done.result().stdout

    def sign_in(key):
        page.get_by_label("Key").fill(key)
        button(page, "Sign in").click()

    line_with(own_site, FAULT)
    reader = keys("create", "wall", "--role", "read").strip()
    operator = keys("create", "Jo", "--role", "operate").strip()
    wait_until(lambda: own_site.get("/v1/session").json()["keys_required"])
    tab = tabs(str(own_site.base_url))
    page = tab.open("/#/notices")
    sign_in("wrong")
    expect(page.locator(".complaint")).to_contain_text("the key is unknown")
    tab.forgive("401")

    sign_in(reader)
    expect(page.get_by_role("heading", name="History")).to_be_visible()
    page.get_by_role("link", name="Lines", exact=True).click()
    expect(page.locator(".stage.faulty")).to_be_visible()
    expect(button(page, "Acknowledge")).to_have_count(0)
    kept = page.evaluate("() => JSON.stringify([document.cookie, localStorage, sessionStorage])")
    assert reader not in kept + "".join(tab.requests)
    button(page, "Sign out wall").click()

    sign_in(operator)
    act(page, "Acknowledge")
    expect(page.get_by_role("article")).to_contain_text("Acknowledged by Jo")
    page.route("**/v1/session", lambda route: route.abort(), times=1)
    button(page, "Sign out Jo").click()
    expect(page.get_by_role("dialog")).to_contain_text("You are still signed in")
    assert page.evaluate("() => localStorage.getItem('stagewatch.name')") is None
    button(page, "Cancel").click()
    tab.forgive("ERR_FAILED")
    keys("revoke", "Jo")
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()
    expect(page.locator("body")).not_to_contain_text("mill")
    tab.forgive("401", "WebSocket")


def test_the_api_reference_works_with_no_internet(tab):
    page = tab.open("/docs")
    probe = page.locator(".opblock").filter(has_text="/healthz")
    probe.locator(".opblock-summary-control").click()
    button(probe, "Try it out").click()
    button(probe, "Execute").click()
    expect(probe.locator(".live-responses-table tbody .response-col_status")).to_have_text("200")
