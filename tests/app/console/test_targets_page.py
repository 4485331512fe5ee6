from playwright.sync_api import expect

from tests.receivers import Receiver
from tests.servers import reserved_port


def test_targets_are_added_tested_changed_and_deleted(site, tab):
    page = tab.open("/#/targets")
    form, status = page.locator("main form"), page.locator("main [role=status]")

    def save(**values):
        for name, value in values.items():
            form.locator(f"[name={name}]").fill(value)
        form.get_by_role("button", name="Save and test").click()

    with reserved_port() as closed:
        form.locator("[name=min_priority]").select_option("high")
        mail = {"url": f"smtp://127.0.0.1:{closed}", "from": "qa@plant.example", "after": "15m"}
        save(name="night", to="<b>nobody", **mail)
        expect(form.get_by_role("alert")).to_contain_text("must be one address")
        tab.forgive("422")
        save(to="a@plant.example; b@plant.example")
        expect(status).to_contain_text("night failed: it cannot be connected to")
        night = page.get_by_role("row").filter(has_text="night")
        expect(night).to_contain_text("high priority; unacknowledged for 15m")
        before = site.get("/v1/targets/night").json()
        assert before["to"] == ["a@plant.example", "b@plant.example"]
        night.get_by_role("button", name="Change").click()
        save(lines="hood")
        expect(night).to_contain_text("hood; high priority")
        expect(status).to_contain_text("night failed")
        assert site.get("/v1/targets/night").json() == before | {"lines": ["hood"]}

    with Receiver() as receiver:
        form.locator("[name=kind]").select_option("webhook")
        save(name="night", url=receiver.url)
        expect(form.get_by_role("alert")).to_contain_text("already")
        save(name="andon")
        expect(status).to_contain_text("andon took a test message")
        expect(status).to_contain_text("whsec_")
        assert receiver.types() == ["target.test"]

    night.get_by_role("button", name="Delete").click()
    page.get_by_role("dialog").get_by_role("button", name="Delete").click()
    expect(night).to_have_count(0)
    assert [each["name"] for each in site.get("/v1/targets").json()["targets"]] == ["andon"]
