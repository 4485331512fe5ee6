"""Runs schemathesis against a service that has a line with arrivals and an alarm."""

import subprocess
import sys
from pathlib import Path

from tests.api import KNOWN, products
from tests.servers import sql

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
]

# Made-up names would reach little but 404s, so most operations get ones that exist.
_CONFIGURATION = """
[[operations]]
include-path-regex = "^/v1/lines/.line./"
parameters = { "path.line" = "hood", "path.version" = 1 }

[[operations]]
include-name = ["PUT /v1/lines/{line}", "DELETE /v1/lines/{line}"]
parameters = { "path.line" = "spare" }

[[operations]]
include-path-regex = "^/v1/alarms/.id."
parameters = { "path.id" = 1 }

# The service would connect to whatever address was made up.
[[operations]]
include-name = ["PUT /v1/targets/{name}", "PUT /v1/sources/{name}"]
enabled = false
"""


def fuzz(service, folder, seed, examples, phases):
    """Returns what schemathesis printed, or raises AssertionError with it."""
    client = service.client
    client.put("/v1/lines/hood", json=KNOWN).raise_for_status()
    rows = products(150) + products(20, 151, mill=6)
    assert client.post("/v1/lines/hood/measurements", json=rows).json()["alarms"]
    # Should a route be renamed, there still can be no target and no source.
    for table in ("targets", "sources"):
        sql(service.settings.database_url, f"ALTER TABLE {table} ADD CHECK (false)")
    (folder / "schemathesis.toml").write_text(_CONFIGURATION)
    done = subprocess.run(
        [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{service.url}/openapi.json",
            f"--checks={','.join(CHECKS)}",
            f"--phases={phases}",
            f"--max-examples={examples}",
            f"--seed={seed}",
            "--max-redirects=0",
            "--request-timeout=300",
            "--generation-database=none",
            "--suppress-health-check=all",
            "--no-shrink",
            "--no-color",
        ],
        cwd=folder,
        env={"LC_ALL": "C.UTF-8", "COLUMNS": "100"},  # and so no proxy
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert client.post("/v1/lines/hood/measurements", json=products(1, 900)).json()["accepted"]
    return done.stdout
