"""What a line's definition says about how it is built, in columns."""

from dataclasses import dataclass, field

NO_LABEL = -1


@dataclass(frozen=True)
class StageRoles:
    columns: tuple[int, ...]
    """Its continuous measurements."""
    stream: int = NO_LABEL
    lot: int = NO_LABEL
    tool: int = NO_LABEL
    """These three are columns of `Batch.labels`."""
    parallel: bool = False
    delay: float | None = 0.0
    """Seconds from the stage before; None if they are to be learned."""

    @property
    def is_tracked(self) -> bool:
        return self.parallel or max(self.stream, self.lot, self.tool) != NO_LABEL


@dataclass(frozen=True)
class Roles:
    stages: tuple[StageRoles, ...]
    setpoints: dict[int, int] = field(default_factory=dict)
    """By column, the column with its set-point."""
    unwatched: frozenset[int] = frozenset()

    @property
    def is_plain(self) -> bool:
        declared = any(stage.is_tracked or stage.delay != 0 for stage in self.stages)
        return not (declared or self.setpoints or self.unwatched)
