import pytest

from app.web.probes import warm_up
from tests.api import api, port, worker  # noqa: F401 (fixtures)


@pytest.fixture(scope="session", autouse=True)
def _warm():
    """numba changes the warning filters as it loads, which must not happen beside a test."""
    warm_up().join()
