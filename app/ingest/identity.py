"""Has moved to `app.monitoring.duplicates`; a test of the readers still imports it from here."""

from app.monitoring import duplicates
from app.monitoring.arrivals import Arrivals
from app.monitoring.definition import LineDefinition


def fingerprints(definition: LineDefinition, arrivals: Arrivals) -> list[int | None]:
    return duplicates.fingerprints(definition, arrivals).own
