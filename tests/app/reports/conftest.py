import pytest

from app.service import create_app
from tests.api import Api
from tests.servers import emptied


@pytest.fixture(scope="module")
def api(stores, tmp_path_factory):
    """One service for the module, whose tests each have a line of their own."""
    with (
        emptied(stores, tmp_path_factory.mktemp("reports")) as settings,
        Api(create_app(settings), base_url="http://localhost") as client,
    ):
        yield client
