"""Times in their common spellings, as microseconds since 1970 in UTC."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from zoneinfo import ZoneInfo

from app.monitoring.arrivals import NO_TIME
from app.monitoring.definition import LineDefinition
from app.readers.parsed import BadCell, Unreadable
from app.readers.values.labels import PADDING, is_missing, quoted

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)
EARLIEST = (datetime(1900, 1, 1, tzinfo=UTC) - EPOCH) // MICROSECOND
LATEST = (datetime(2200, 1, 1, tzinfo=UTC) - EPOCH) // MICROSECOND

_MONTH_NAMES = (
    "january januar jänner",
    "february februar",
    "march märz mrz",
    "april",
    "may mai",
    "june juni",
    "july juli",
    "august",
    "september sept",
    "october oktober",
    "november",
    "december dezember",
)
_MONTHS = {
    spelling: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for spelling in (name, name[:3])
}
_ISO_MARKS = ("--T:", "-- :", "--")
"""Every third letter of an ISO time. `fromisoformat` takes more, such as 09.30 for 09:00:00.3."""
_CLOCK = re.compile(
    r"(?<![\d:+])(\d{1,2})(?::(\d\d)(?::(\d\d)(?:(?:[.,]|:(?=\d{3}(?!\d)))(\d+))?)?|(?= ?[ap]\.?m))"
    r"(?: ?([ap])\.?m\.?)?(?: ?(z|utc|gmt)?(?:([+-])(\d\d?):?(\d\d)?)?)(?= \d{4}$|$)"
)
_DOTTED_CLOCK = re.compile(
    r"(?<=\d[ _t-])(?<=.{7})(\d\d?)(?:([.-])(\d\d)\2(\d\d)|\.(\d\d))(?=$|[.,]\d+$)"
)
_DECORATION = re.compile(r"^l?dt#|(?<=[\dz])\[[\w/+-]+\]$| uhr$")
"""Of Siemens' controllers, Java's zoned times and German reports."""
_OPEN_PROTOCOL = re.compile(r"(?<=^\d{4}-\d\d-\d\d):")
_TO_THE_SECOND = re.compile(r"(.*\d:\d\d:\d\d)( ?[AaPp][Mm])?")
_IN_MILLISECONDS = re.compile(r"([\W_]ms|(?-i:(?<=[a-z])Ms)|msec|millis\w*)\W*$", re.IGNORECASE)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR_FIRST = re.compile(r"(\d{4}) ?[-/.年] ?(\d\d?) ?[-/.月] ?(\d\d?)[.日]?|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_DAY_NAME = re.compile(r"(\d\d?)(?:st|nd|rd|th)?[-/. ]*([^\W\d]+)[-/., ]*(\d{4}|\d\d)")
_NAME_DAY = re.compile(r"([^\W\d]+)[-/. ]+(\d\d?)(?:st|nd|rd|th)?[-/, ]+(\d{4}|\d\d)")
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)(?:[ _t]?(\d\d)(\d\d)(\d\d)?)?")
_NUMERIC = re.compile(r"\d+([.,]\d+)?(e\+?\d\d?)?")
_LEADING_DATE = re.compile(r"(?:[a-z]+,? )?(\d\d?)([-/]) ?(\d\d?)\2 ?\d\d")

_SPREADSHEET_DAYS = range(36_526, 54_789)  # the years 2000 to 2049
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_ENOUGH_DATES = 200
_YEAR_1980 = 315_532_800_000_000


def joined(cells: Sequence[object], day: object = None) -> object:
    """The cells of a time as one value. `day` completes a mere time of day."""
    if len(cells) > 1 and re.fullmatch(r"\d{1,3}", milliseconds := str(cells[-1]).strip(PADDING)):
        whole = joined(cells[:-1], day)
        if match := _TO_THE_SECOND.fullmatch(str(whole).strip(PADDING)):
            return f"{match[1]}.{milliseconds:0>3}{match[2] or ''}"
    if len(cells) == 1:
        if day is None or _time_of_day(cells[0]) is None:
            return cells[0]
        cells = [day, cells[0]]
    texts = [
        str(cell.date()) if isinstance(cell, datetime) and cell.time() == time() else str(cell)
        for cell in cells
    ]
    texts[1] = _time_of_day(cells[1]) or texts[1]
    return " ".join(text.strip(PADDING) for text in texts if not is_missing(text))


def in_milliseconds(name: str) -> bool:
    """Whether a column's name says so, as Time_ms does."""
    return _IN_MILLISECONDS.search(name) is not None


def _time_of_day(cell: object) -> str | None:
    """With colons. Beside a date, 90001 is 9:00:01, and 0.5 is a spreadsheet's noon."""
    text = str(cell).strip(PADDING)
    if ":" in text[:3] or re.fullmatch(r"\d\d?\.\d\d\.\d\d", text):
        return text
    if re.fullmatch(r"\d{5,6}", text):
        return f"{text[:-4]}:{text[-4:-2]}:{text[-2:]}"
    if re.fullmatch(r"0[.,]\d+", text):
        milliseconds = round(float(text.replace(",", ".")) * 86_400_000)
        return str(timedelta(milliseconds=min(milliseconds, 86_399_999)))
    return None


class _NoDate(Exception):
    """A mere time of day. Guessing its day would put a false time on record."""


class Times:
    """Reads the times of one input. `previous` places a time in an hour that came twice."""

    def __init__(
        self,
        definition: LineDefinition,
        cells: Callable[[], Iterable[object]],
        warn: Callable[[str], None],
    ) -> None:
        """`cells` gives all the input's times, and is called only to settle 03/04/2026."""
        self.in_utc = definition.timezone == "UTC"
        self._zone = UTC if self.in_utc else ZoneInfo(definition.timezone)
        self._order: str | None = definition.date_order
        self._stated = self._order is not None
        self._field = definition.time_field
        self._cells = cells
        self._warn = warn
        self._day_numbers: bool | None = None
        self.previous = NO_TIME

    def read(self, cell: object) -> int:
        try:
            if isinstance(cell, str) and cell[4:14:3] in _ISO_MARKS:
                try:
                    moment = self._placed(datetime.fromisoformat(cell))
                except ValueError:
                    moment = self._other(cell)
            elif type(cell) is int and (10**9 <= cell < 10**10 or 10**12 <= cell < 10**13):
                moment = cell * (10**6 if cell < 10**10 else 1000)  # what most gateways send
            elif is_missing(cell):
                return NO_TIME
            else:
                moment = self._other(cell)
        except _NoDate:
            self._warn(
                "times with no date were left out, and their rows keep their order; if another"
                " column has the date, name both, as in time_field: [day, clock]"
            )
            return NO_TIME
        except (BadCell, Unreadable):
            raise
        except (ValueError, ArithmeticError):
            raise BadCell(
                f"cannot read {quoted(cell)} as a time; write it like 2026-03-02T09:00:01Z"
            ) from None
        if not EARLIEST <= moment < LATEST:
            raise BadCell(f"the time {quoted(cell)} is not between the years 1900 and 2200")
        self.previous = moment
        return moment

    def _other(self, cell: object) -> int:
        if isinstance(cell, datetime):
            return self._placed(cell)
        if not isinstance(cell, str | int | float | date | time) or isinstance(cell, bool):
            raise ValueError
        text = " ".join(str(cell).strip(PADDING)[:100].lower().split())
        text = _OPEN_PROTOCOL.sub(" ", _DECORATION.sub("", text))
        if compact := _COMPACT.fullmatch(text):
            text = f"{compact[1]} {':'.join(filter(None, compact.groups()[1:]))}".strip()
        elif _NUMERIC.fullmatch(text):
            return self._counted(Decimal(text.replace(",", ".")))
        elif text[8:9] == "t" and text[:8].isdecimal():
            return self._placed(datetime.fromisoformat(text.upper()))
        return self._placed(self._spelled(text))

    def _counted(self, count: Decimal) -> int:
        """The size of an epoch time tells its unit, for any date from 1973 on."""
        if count < 10**11 and isinstance(self._field, str) and in_milliseconds(self._field):
            if int(count) // 10**6 in _SPREADSHEET_DAYS:  # as WinCC counts: millionths of a day
                since = timedelta(seconds=round(float(count) * 0.0864, 2))
                return self._placed(_SPREADSHEET_EPOCH + since)
            self._warn("times that are small numbers were read as milliseconds since 1970")
            return round(count * 1000)
        if count < 10**8:
            if self._day_numbers is None:
                self._day_numbers = int(count) in _SPREADSHEET_DAYS
            unit = "a spreadsheet's day numbers" if self._day_numbers else "seconds since 1970"
            self._warn(f"times that are small numbers were read as {unit}")
            if self._day_numbers:
                since = timedelta(milliseconds=round(count * 86_400_000))
                return self._placed(_SPREADSHEET_EPOCH + since)
        if count >= 10**17:
            moment = int(count) // 1000
        else:
            moment = round(count * (10**6 if count < 10**11 else 1000 if count < 10**14 else 1))
        if count >= 10**8 and moment < _YEAR_1980:
            self._warn("times that are numbers were counted from 1970, and lie before 1980")
        return moment

    def _spelled(self, text: str) -> datetime:
        if ":" not in text:
            text = _DOTTED_CLOCK.sub(lambda m: ":".join(filter(None, m.group(1, 3, 4, 5))), text)
        clock = _CLOCK.search(text)
        if clock is None:
            return datetime.combine(self._date(text), time())
        day = text[: clock.start()].removesuffix(" at ").rstrip(" ,_t/-") + text[clock.end() :]
        if not day:
            raise _NoDate
        hours, minutes, seconds, fraction, half, utc, sign, zone_hours, zone_minutes = (
            clock.groups()
        )
        hour = int(hours)
        if half:
            if hour > 12:
                raise ValueError
            hour = hour % 12 + (12 if half == "p" else 0)
        zone = UTC if utc else None
        if sign:
            offset = timedelta(hours=int(zone_hours), minutes=int(zone_minutes or 0))
            zone = timezone(-offset if sign == "-" else offset)
        micro = int((fraction or "")[:6].ljust(6, "0"))
        of_day = time(hour, int(minutes or 0), int(seconds or 0), micro, zone)
        return datetime.combine(self._date(day), of_day)

    def _date(self, text: str) -> date:
        text = _WEEKDAY.sub("", text)
        if match := _YEAR_FIRST.fullmatch(text):
            return date(*(int(part) for part in match.groups() if part))
        if match := _YEAR_LAST.fullmatch(text):
            day, month, year = int(match[1]), int(match[3]), match[4]
            if match[2] != "." and day != month and self._date_order(text, day, month) == "mdy":
                day, month = month, day
            if match[2] != "." and len(year) == 2 and int(match[1]) >= 20 and not self._stated:
                self._warn(
                    "dates such as 26-03-14 were read with the year last; write years in four"
                    " digits, or to confirm it set date_order: dmy in the line definition"
                )
        elif match := _DAY_NAME.fullmatch(text):
            day, month, year = int(match[1]), _MONTHS.get(match[2], 0), match[3]
        elif match := _NAME_DAY.fullmatch(text):
            day, month, year = int(match[2]), _MONTHS.get(match[1], 0), match[3]
        else:
            raise ValueError
        century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
        return date(century + int(year), month, day)

    def _date_order(self, text: str, first: int, second: int) -> str:
        if not _possible(first, second):
            raise ValueError
        if self._order is None:
            self._order = _evident_order(self._cells())
        if self._order is None:
            raise Unreadable(
                f"the date {quoted(text)} is ambiguous, and the other dates do not settle whether"
                " the day or the month comes first; set date_order: dmy or date_order: mdy in the"
                " line definition"
            )
        return self._order

    def _placed(self, moment: datetime) -> int:
        if moment.tzinfo is not None:
            return (moment - EPOCH) // MICROSECOND
        local = datetime.combine(moment.date(), moment.time(), self._zone)
        first = (local - EPOCH) // MICROSECOND
        if self.in_utc:
            return first
        second = (local.replace(fold=1) - EPOCH) // MICROSECOND
        if second <= first:
            return first
        self._warn(
            f"some times fall in the hour that {self._zone} repeats when the clocks go back; each"
            " was placed nearest to the row before it. Times with an offset leave no doubt"
        )
        return min(first, second, key=lambda candidate: abs(candidate - self.previous))


def _evident_order(cells: Iterable[object]) -> str | None:
    """dmy or mdy, if days past the 12th show it and next to none contradict it."""
    votes: Counter[str] = Counter()
    for cell in cells:
        match = _LEADING_DATE.match(cell.strip(PADDING).lower()) if isinstance(cell, str) else None
        if match is None:
            continue
        first, second = int(match[1]), int(match[3])
        if _possible(first, second) and max(first, second) > 12:
            votes["dmy" if first > 12 else "mdy"] += 1
            if votes.total() >= _ENOUGH_DATES:
                break
    return next((order for order in votes if votes[order] >= 0.9 * votes.total()), None)


def _possible(first: int, second: int) -> bool:
    return 1 <= min(first, second) <= 12 and max(first, second) <= 31
