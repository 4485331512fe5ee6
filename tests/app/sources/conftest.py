import itertools

import pytest

from app.log import reading
from app.service import create_app
from app.sources import folder, link, notices, owning
from tests.api import Api
from tests.broker import Mosquitto
from tests.servers import emptied, wait_until

_numbers = itertools.count(1)


class Feed:
    """A line, and a source of the same name."""

    def __init__(self, api, measurements, source, **line):
        self.api, self.name = api, f"line{next(_numbers)}"
        self.path = f"/v1/sources/{self.name}"
        self.define(measurements, **line)
        self.source = {"line": self.name, **source}
        api.ok("PUT", self.path, self.source)

    def define(self, measurements, **line):
        """`measurements` gives each one's source, or None."""
        listed = [{"name": name, "source": source} for name, source in measurements.items()]
        line |= {"stages": [{"name": "saw", "measurements": listed}]}
        self.api.define(line | {"baseline": {"learn_from": 100_000}}, self.name)

    def change(self, **changes):
        self.source |= changes
        return self.api.ok("PUT", self.path, self.source)

    def health(self, until=lambda health: True):
        def found():
            health = self.api.ok("GET", self.path)
            return until(health) and health

        return wait_until(found)

    def connected(self):
        self.health(lambda health: health["connected"])
        return self

    def problem(self, words):
        return self.health(lambda health: words in (health["problem"] or ""))["problem"]

    def products(self, count):
        """Each product with its values, once there are `count`."""
        wait_until(lambda: self.api.line(self.name)["position"] >= count)
        return [(each["product"], each["values"]) for each in self.api.stored(self.name)]

    def rejected(self, count):
        path = f"/v1/lines/{self.name}/rejected"
        wait_until(lambda: len(self.api.ok("GET", path)["rejected"]) >= count)
        return [each["reason"] for each in self.api.ok("GET", path)["rejected"]][::-1]

    def tags(self, name):
        """Those that have been seen, once `name` has."""

        def found():
            tags = {t["name"]: t["value"] for t in self.api.ok("GET", f"{self.path}/tags")["tags"]}
            return name in tags and tags

        return wait_until(found)

    def notices(self, *kinds):
        """The messages of the active ones, once they are of just these kinds."""

        def active():
            found = self.api.ok("GET", "/v1/notices", line=self.name)["notices"]
            return {each["kind"]: each["message"] for each in found}

        wait_until(lambda: active().keys() == set(kinds))
        return active()


@pytest.fixture(scope="module", autouse=True)
def _in_a_hurry():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owning, "RENEW_SECONDS", 0.1)
        patch.setattr(notices, "DOWN_SECONDS", 0.3)
        patch.setattr(folder, "LOOK_SECONDS", 0.05)
        patch.setattr(reading, "QUIET_SECONDS", 0.5)
        patch.setattr(link, "SETTLED_SECONDS", 0.3)
        yield


@pytest.fixture(scope="module")
def service(stores, tmp_path_factory):
    root = tmp_path_factory.mktemp("root")
    with emptied(stores, root) as settings:
        application = create_app(settings.model_copy(update={"folder_root": root}))
        with Api(application, base_url="http://localhost") as api:
            yield api


@pytest.fixture
def feed(service):
    """`feed(measurements, source, **line)` makes a Feed on the module's service."""
    made = []

    def make(*arguments, api=service, **line):
        made.append(Feed(api, *arguments, **line))
        return made[-1]

    yield make
    for each in made:
        service.delete(each.path)


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running
