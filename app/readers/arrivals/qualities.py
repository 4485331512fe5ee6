"""Whether the quality beside a long row's value is good. A code's meaning is never guessed.

0 is good in OPC UA and in AVEVA's historian, and bad in OPC DA. 1 is bad in that historian, and
good in WinCC.
"""

from collections.abc import Callable, Iterable
from functools import cached_property

from app.readers.fields import Fields, loose
from app.readers.layout.source import Record
from app.readers.parsed import Unreadable
from app.readers.values.labels import quoted
from app.readers.values.readings import OPC_DA_GOOD, good_quality, plain_quality, quality_code

_SELF_EXPLAINING = ("valid", "validity", "isvalid", "isgood")
_OPC_UA_NOT_GOOD = 1 << 30


class Qualities:
    def __init__(
        self, fields: Fields, codes: Callable[[], Iterable[object]], warn: Callable[[str], None]
    ) -> None:
        """`codes` gives all the input's qualities, and is called only to settle a number."""
        self._good = fields.good_qualities
        self._all = codes
        self._warn = warn

    def is_good(self, record: Record, index: int) -> bool:
        cell, column = record.cells[index], record.names[index]
        code = quality_code(cell)
        if self._good is not None:
            return code in self._good or not code
        if (plain := plain_quality(code)) is not None:
            return plain
        number = int(code) if code.isdecimal() and len(code) < 11 else None
        if number is not None and loose(column) in _SELF_EXPLAINING:
            return number == 1
        if (
            number is not None
            and number < 256
            and (self._is_opc_da or loose(column) == "opcquality")
        ):
            return False
        if number is not None and self._is_opc_ua:
            return number < _OPC_UA_NOT_GOOD
        if self._codes == {"1"} or (column == "quality" and isinstance(record.raw, dict)):
            # Release 0.1.0 read these so, and gateways that send them must keep working.
            self._warn(
                f"of the codes in {quoted(column)}, 1 was taken as good and 0 as bad; to settle"
                " it, list the good ones in the line definition, as in long_rows: {good: [1]}"
            )
            return good_quality(cell)
        example = quoted(code) if number is None else number
        found = ", ".join(map(quoted, sorted(self._codes | {code})[:8]))
        raise Unreadable(
            f"row {record.row}: the column {quoted(column)} has the codes {found}, and which of"
            f" them mean good differs between systems; list the good ones in the line definition,"
            f" as in long_rows: {{good: [{example}]}}"
        )

    @cached_property
    def _codes(self) -> set[str]:
        return set(map(quality_code, self._all())) - {""}

    @cached_property
    def _numbers(self) -> list[int]:
        return [int(code) for code in self._codes if code.isdecimal() and len(code) < 11]

    @cached_property
    def _is_opc_da(self) -> bool:
        return any(number in OPC_DA_GOOD for number in self._numbers)

    @cached_property
    def _is_opc_ua(self) -> bool:
        return any(number >= _OPC_UA_NOT_GOOD for number in self._numbers)
