"""Whether a line has earned a floor on the size of its faults.

The charts of a steady line signal about as often as was asked. Where they signal far more often,
a small shift is that line's usual state, and only a large one is worth a call.
"""

from collections.abc import Iterable
from math import exp

from msgspec import Struct, field

from charts.levels.model import LevelModel

_MEMORY = 1000  # products
_ONE_SIGNAL = 10  # products within which signals count as one
_CALM = 500  # products without a signal, after which full sensitivity is back
_BUSY = 10.0  # calls in `_MEMORY`
_TOO_MANY, _TOO_MANY_IF_SERIAL = 8.0, 4.0  # signals in `_MEMORY`, beyond twice those asked for
_MEASUREMENTS = 3  # that must have signalled before the whole line is taken to be restless


class Unrest(Struct):
    """One variant's evidence. Its counts fade, and its times are by the variant's clock."""

    serial: bool = False
    """Many of its measurements follow their own past, which makes unrest the likelier."""
    signals: list[float] = field(default_factory=list)
    last_signals: list[int] = field(default_factory=list)
    """These two are by column."""
    earlier: float = 0.0
    """Signals that are no one column's: those of the baseline's history."""
    calls: float = 0.0
    faded: int = 0
    line: bool = False
    columns: set[int] = field(default_factory=set)
    """Those that are restless on their own account."""

    @classmethod
    def of(cls, levels: LevelModel) -> "Unrest":
        signals = min(_MEMORY * levels.signal_rate, 2 * _BUSY)
        count = len(levels.centre)
        return cls(levels.is_serial(), [0.0] * count, [-_ONE_SIGNAL] * count, signals, signals)

    @property
    def busy(self) -> bool:
        """Whether it calls so often that what recurs must be learned as usual."""
        return self.calls >= _BUSY

    def signalled(self, columns: Iterable[int], clock: int) -> None:
        """The charts have newly named these columns."""
        for column in columns:
            if clock - max(self.last_signals) >= _ONE_SIGNAL:
                self.weigh(column, 1.0)
            self.last_signals[column] = clock

    def weigh(self, column: int, signals: float) -> None:
        self.signals[column] = max(self.signals[column] + signals, 0.0)

    def review(self, clock: int, arl0: float) -> None:
        """Decide again what is restless."""
        kept, self.faded = exp((self.faded - clock) / _MEMORY), clock
        self.signals = [kept * count for count in self.signals]
        self.calls, self.earlier = kept * self.calls, kept * self.earlier
        asked = 2 * _MEMORY / arl0
        for_line = asked + (_TOO_MANY_IF_SERIAL if self.serial else _TOO_MANY)
        if self.line and clock - max(self.last_signals) >= _CALM:
            self.line, self.earlier, self.columns = False, for_line / 2, set()
            self.signals = [0.0] * len(self.signals)
        for column, count in enumerate(self.signals):
            if column in self.columns and clock - self.last_signals[column] >= _CALM:
                self.columns.remove(column)
                self.signals[column] = min(count, _TOO_MANY / 2)
            elif column not in self.columns and count >= asked + _TOO_MANY:
                self.columns.add(column)
                self.last_signals[column] = clock
        most = for_line / (_MEASUREMENTS - 0.5)
        self.line |= self.earlier + sum(min(count, most) for count in self.signals) >= for_line
