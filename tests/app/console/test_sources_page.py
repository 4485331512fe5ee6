import time

from playwright.sync_api import expect

from tests.broker import Mosquitto
from tests.servers import wait_until


def test_topics_become_a_new_lines_products_by_picking(site, tab, tmp_path):
    page = tab.open("/#/sources")
    form = page.locator("main form")

    def save(**values):
        for name, value in values.items():
            form.locator(f"[name={name}]").fill(value)
        form.get_by_role("button", name="Save and connect").click()

    def definition():
        return site.get("/v1/lines/gears").json()["definition"]

    with Mosquitto(tmp_path) as broker, broker.client() as client:
        client.publish("plant/<b>no", "G0", 1, retain=True)
        client.publish("plant/kg", "0.5", 1, retain=True)
        save(name="hall", new_line="gears", stages="saw: weight", url="ftp://x", topics="plant/#")
        expect(form.get_by_role("alert")).to_contain_text("must be like mqtt://")
        tab.forgive("422")
        save(url=broker.url)
        expect(page.get_by_role("row").filter(has_text="plant/kg")).to_contain_text("0.5")

        page.get_by_label("Use plant/<b>no as").select_option("The serial")
        wait_until(lambda: definition()["product_field"] == "plant/<b>no")
        expect(page.locator("option[selected]", has_text="The serial")).to_have_count(1)
        page.get_by_label("Use plant/kg as").select_option("saw: weight")
        wait_until(lambda: definition()["stages"][0]["measurements"][0].get("source"))
        serials = iter(range(1, 1000))

        def stored():
            client.publish("plant/<b>no", f"G{next(serials)}", 1, retain=True)
            time.sleep(0.4)
            return site.get("/v1/lines/gears/measurements").json()["arrivals"]

        assert wait_until(stored)[0]["values"] == {"weight": 0.5}
        broker.stop()
        expect(page.locator("main")).to_contain_text("cannot reach 127.0.0.1")
        page.get_by_role("button", name="Delete").click()
        page.get_by_role("dialog").get_by_role("button", name="Delete").click()
        expect(page.locator("main")).to_contain_text("None yet")
        tab.forgive("404")  # a refresh may have been under way
