"""Alarm documents that release 0.1.0 stored. They are served complete, and never rewritten."""

from typing import Any


def completed(document: dict[str, Any]) -> dict[str, Any]:
    """With a default for each member that has been added since."""
    if "standing" in document:
        return document
    unknown = dict.fromkeys(("rule", "ended", "stream", "lot", "tool"))
    unknown["variant"] = document["variant"]
    return document | {
        "standing": None,
        "priority": "normal",
        "impact": [],
        "in_common": [],
        "findings": [finding | unknown for finding in document["findings"]],
    }
