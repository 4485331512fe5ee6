"""The console in Debian's Firefox.

Playwright needs commands that Firefox ESR lacks, so this speaks WebDriver BiDi itself.
"""

import itertools
import json
import subprocess
from contextlib import contextmanager

from websockets.sync.client import connect

from tests.api import KNOWN, products
from tests.receivers import program
from tests.servers import wait_until

# No name resolves, so Firefox reaches nothing but the service.
_PREFERENCES = 'user_pref("network.dns.disabled", true); user_pref("network.proxy.type", 0);'


class Window:
    def __init__(self, socket):
        self.errors = []
        self._socket, self._ids = socket, itertools.count()
        self.call("session.new", capabilities={})
        self.call("session.subscribe", events=["log.entryAdded"])
        self.context = self.call("browsingContext.create", type="tab")["context"]

    def call(self, method, **params):
        self._socket.send(json.dumps({"id": next(self._ids), "method": method, "params": params}))
        while (reply := json.loads(self._socket.recv(120)))["type"] == "event":
            if reply["params"]["level"] == "error":
                self.errors.append(reply["params"]["text"])
        assert reply["type"] == "success", reply
        return reply["result"]

    def open(self, url):
        self.call("browsingContext.navigate", context=self.context, url=url, wait="complete")

    def find(self, selector, text="", then=""):
        """Wait for an element with this text, and run the statement `then` on that `node`."""
        script = f"""{{
            const node = [...document.querySelectorAll({json.dumps(selector)})]
                .find((each) => each.textContent.includes({json.dumps(text)}));
            if (node) {{ {then} }}
            Boolean(node) }}"""
        asked = {"expression": script, "target": {"context": self.context}, "awaitPromise": False}
        wait_until(lambda: self.call("script.evaluate", **asked)["result"]["value"], 120)


@contextmanager
def firefox(profile):
    profile.mkdir()
    (profile / "user.js").write_text(_PREFERENCES)
    command = [program("firefox-esr", "firefox"), "--headless", "--no-remote", "--profile", profile]
    with subprocess.Popen(
        [*command, "--remote-debugging-port=0"], env={"HOME": profile}
    ) as process:
        try:
            note = profile / "WebDriverBiDiServer.json"
            port = json.loads(wait_until(lambda: note.exists() and note.read_text(), 120))[
                "ws_port"
            ]
            with connect(f"ws://127.0.0.1:{port}/session", proxy=None, max_size=None) as socket:
                yield Window(socket)
        finally:
            process.terminate()


def test_an_alarm_appears_is_drawn_and_is_acknowledged(serve, tmp_path):
    service = serve()
    api, ingest = service.client, "/v1/lines/hood/measurements"
    api.put("/v1/lines/hood", json=KNOWN).raise_for_status()
    api.post(ingest, json=products(60)).raise_for_status()
    with firefox(tmp_path / "profile") as window:
        window.open(service.url)
        window.find(".link-state", "● Live")
        (alarm,) = api.post(ingest, json=products(15, 61, mill=8)).json()["alarms"]
        window.find("#news", "Alarm on hood")  # only an event fills it

        window.open(f"{service.url}/#/lines/hood")
        window.find(".heatmaplayer image")
        window.open(f"{service.url}/#/alarms/{alarm}")
        window.find("main button", "Acknowledge", "node.click()")
        window.find("dialog [name=by]", then="node.value = 'night shift'")
        window.find("dialog [type=submit]", then="node.click()")
        window.find("main", "night shift")
        window.find(".scatterlayer .trace")
        assert api.get(f"/v1/alarms/{alarm}").json()["acknowledged"]["by"] == "night shift"

        for page in ("Alarms", "Notices", "Targets"):
            window.find("nav a", page, "node.click()")
            window.find("h1", page)
    assert window.errors == []
