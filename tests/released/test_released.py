"""What a release has published stays as it is. Additions are free."""

import hashlib
import json
from pathlib import Path

import pytest

from tests.released.surface import surface

FOLDER = Path(__file__).parent
ROOT = FOLDER.parents[1]


@pytest.mark.parametrize("record", sorted(FOLDER.glob("*.json")), ids=lambda path: path.stem)
def test_nothing_that_a_release_offered_has_gone_or_needs_more(record):
    then, now = json.loads(record.read_text()), surface()
    assert sorted(set(then["offered"]) - set(now["offered"])) == []
    newly_required = now["required"].keys() - then["required"].keys()
    assert [name for name in newly_required if now["required"][name] in then["offered"]] == []


def test_released_migrations_and_databases_are_untouched():
    recorded = dict(line.split()[::-1] for line in (FOLDER / "SHA256SUMS").read_text().splitlines())
    found = {name: hashlib.sha256((ROOT / name).read_bytes()).hexdigest() for name in recorded}
    assert found == recorded
    assert "tests/app/stored/0.1.0.sql.xz" in found
