"""What the name of a column suggests. English and German are known."""

import re
from functools import lru_cache
from itertools import pairwise

from app.readers.fields import TIME_WORDS, loose
from app.readers.values.times import in_milliseconds

NUMBER_WORDS = {"id", "no", "nr", "nb", "number", "num", "nummer", "code", "name"}
_THINGS = {"part", "product", "piece", "workpiece", "unit", "item", "wafer", "board", "teil"}
_SERIALS = {"serial", "serialnumber", "sn", "s/n", "barcode", "dmc", "vin", "uid", "seriennummer"}

_KINDS = {
    "product": {*_THINGS, "teile"},
    "subgroup": {"sample", "subgroup", "group", "stichprobe", "probe"},
    "lot": {"lot", "batch", "heat", "coil", "melt", "charge", "los", "reel"},
    "tool": {"tool", "insert", "werkzeug", "electrode"},
    "stream": {
        *("machine", "cavity", "spindle", "nest", "fixture", "pallet", "head", "lane", "chamber"),
        *("mold", "mould", "die", "nozzle", "maschine", "spindel", "kavität"),
    },
    "variant": {
        *("variant", "type", "model", "recipe", "sku", "article", "variante", "typ", "artikel"),
        *("strength", "grade", "program", "pset", "parameterset"),
    },
    "label": {
        *("operator", "inspector", "appraiser", "technician", "employee", "user", "shift", "crew"),
        *("team", "order", "job", "workorder", "supplier", "vendor", "gauge", "gage", "line"),
        *("station", "bediener", "prüfer", "schicht", "auftrag"),
    },
}
_CLOCK_WORDS = {
    *TIME_WORDS,
    "stamp",
    "string",
    "epoch",
    "unix",
    "utc",
    "local",
    "elapsed",
    "uptime",
}
_CLOCK_WORDS |= {"zeit", "datum", "uhrzeit", "zeitstempel", "relative", "millitm", "millis"}
_TIME_UNITS = {"ms", "msec", "milliseconds", "millisecond", "s", "sec", "seconds", "us", "ns"}
_KIND_OF = {word: kind for kind, known in _KINDS.items() for word in known}
_RUN_TOGETHER = re.compile(rf"(.+?)(?:{'|'.join(sorted(NUMBER_WORDS))})")
_NUMBERED = re.compile(r"(\D*?)[\s_.#(-]*(\d{1,9})(?:\.0)?\)?")

LABEL_KINDS = ("subgroup", "lot", "tool", "stream", "variant", "label")


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


@lru_cache(maxsize=1024)
def suggested(name: str) -> str | None:
    """What a column names, by its last word: "lot" for api_lot and Lot No, but not for lot_size.

    One of "serial", "product" and `LABEL_KINDS`, or None.
    """
    named = words(name)
    if _SERIALS & {*named, loose(name)}:
        return "serial"
    if any(a in _THINGS and b in NUMBER_WORDS - {"name", "code"} for a, b in pairwise(named)):
        return "product"
    while named and named[-1] in NUMBER_WORDS:
        named.pop()
    if not named:
        return None
    together = _RUN_TOGETHER.fullmatch(named[-1])
    spellings = ("".join(named[-2:]), named[-1], together[1] if together else "")
    return next((_KIND_OF[each] for each in spellings if each in _KIND_OF), None)


def is_about_time(name: str) -> bool:
    """Whether a column is a clock, unlike cycle_time, which is measured."""
    named = [word for word in words(name) if word not in _TIME_UNITS]
    return loose(name) in TIME_WORDS or (
        set(named) <= _CLOCK_WORDS and (bool(named) or in_milliseconds(f" {name}"))
    )


def numbered(name: str) -> tuple[str, int] | None:
    """The stem and the number of Part 7, x7 or 7."""
    match = _NUMBERED.fullmatch(name) if len(name) < 100 else None
    return (match[1], int(match[2])) if match else None
