"""Reads a file as a new user does: with the definition that `init` drafts for it."""

from app.analysis.draft import draft_from_bytes
from app.monitoring.definition_text import read_definition
from app.readers import read_payload


def lines(*rows):
    return (
        "\n".join(row if isinstance(row, str) else ",".join(map(str, row)) for row in rows) + "\n"
    )


def near(level, index):
    """Readings that scatter by about 0.01, and do not repeat soon."""
    return round(level + ((index * 7 + round(level * 3)) % 11 - 5) / 250, 3)


class Tried:
    def __init__(self, content):
        self.content = content.encode() if isinstance(content, str) else content
        self.draft = draft_from_bytes(self.content)
        self.line = read_definition(self.draft.encode())

    @property
    def parsed(self):
        return read_payload(self.line, self.content)

    @property
    def readings(self):
        """Each measurement's, without the gaps."""
        columns = zip(self.line.measurements, self.parsed.arrivals.values.T.tolist(), strict=True)
        return {each.name: [v for v in values if v == v] for each, values in columns}

    @property
    def limits(self):
        return {each.name: (each.lsl, each.target, each.usl) for each in self.line.measurements}

    @property
    def units(self):
        return {each.name: each.unit for each in self.line.measurements}
