"""What reading a file left out, summed over its chunks."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from app.readers import Parsed, Rejected

_KEPT = 1000
_SHOWN = 10


@dataclass(slots=True)
class Tally:
    accepted: int = 0
    duplicates: int = 0
    bad_quality: int = 0
    rejected_count: int = 0
    rejected: list[Rejected] = field(default_factory=list)
    """The first of them."""
    warnings: list[str] = field(default_factory=list)
    unknown_fields: dict[str, str | None] = field(default_factory=dict)

    def note(self, chunk: Parsed) -> None:
        for rejected in chunk.rejected:
            self.reject(rejected)
        for warning in chunk.warnings:
            self.warn(warning)
        self.unknown_fields |= chunk.unknown_fields
        self.bad_quality += chunk.bad_quality

    def reject(self, rejected: Rejected) -> None:
        self.rejected_count += 1
        if len(self.rejected) < _KEPT:
            self.rejected.append(rejected)

    def warn(self, warning: str) -> None:
        if len(self.warnings) < _KEPT and warning not in self.warnings:
            self.warnings.append(warning)

    def document(self) -> dict[str, Any]:
        return {
            "accepted": self.accepted,
            "duplicates": self.duplicates,
            "rejected": [{"row": r.row, "reason": r.reason} for r in self._by_row()],
            "rejected_count": self.rejected_count,
            "bad_quality": self.bad_quality,
            "warnings": self.warnings,
            "unknown_fields": self.unknown_fields,
        }

    def summary(self) -> str:
        counts = [counted(self.accepted, "arrival")]
        if self.duplicates:
            counts.append(counted(self.duplicates, "duplicate"))
        if self.rejected_count:
            counts.append(f"{counted(self.rejected_count, 'row')} rejected")
        if self.bad_quality:
            counts.append(f"{counted(self.bad_quality, 'value')} of bad quality")
        return ", ".join(counts)

    def remarks(self) -> Iterator[str]:
        for rejected in self._by_row()[:_SHOWN]:
            yield f"Rejected row {rejected.row}: {rejected.reason}"
        if self.rejected_count > _SHOWN:
            yield f"{counted(self.rejected_count - _SHOWN, 'more row')} rejected; see --json"
        for warning in self.warnings:
            yield f"Warning: {warning}"
        if self.unknown_fields:
            names = [
                f'"{name}"' + (f' (did you mean "{near}"?)' if near else "")
                for name, near in self.unknown_fields.items()
            ]
            yield f"Not in the line definition, so ignored: {', '.join(names)}"

    def why_nothing(self) -> str:
        """For a file that gave no arrival."""
        return "\n".join(["the file has no usable row of data", *self.remarks()])

    def _by_row(self) -> list[Rejected]:
        return sorted(self.rejected, key=lambda rejected: rejected.row)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
