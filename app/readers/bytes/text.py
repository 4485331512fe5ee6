"""Decodes text, whatever it was saved in, and hands it out in blocks of whole lines."""

import codecs
import io
import re
from collections.abc import Iterator, Sequence
from functools import cached_property

from app.readers.bytes.opening import Opener
from app.readers.parsed import Unreadable

HEAD_SIZE = 256 * 1024
BLOCK_SIZE = 2 * 1024 * 1024

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256"),
    *("cp932", "gbk", "cp949", "cp950", "cp874", "cp850", "mac-roman"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_WHOLE_LINE = re.compile(".+")
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)


class Text:
    """Lines that are not UTF-8 are read in a code page: the given one, or else the one in which
    most of `names` appear."""

    def __init__(self, opener: Opener, encoding: str | None, names: Sequence[str] = ()) -> None:
        self._opener = opener
        self.warnings: list[str] = []
        with opener() as stream:
            self._start = stream.read(HEAD_SIZE)
        self._names = names
        self._code_page = encoding and _checked(encoding)
        self._codec = _unicode_codec(self._start)
        if self._codec == "utf-8-sig" and self._code_page and not _is_utf8(self._start):
            self._codec = self._code_page
        self.head = next(self.pieces(HEAD_SIZE), "")

    def pieces(self, size: int = BLOCK_SIZE) -> Iterator[str]:
        """The text with \\n for every line end. A piece ends with a line, unless that is huge."""
        errors = "surrogateescape" if self._codec == "utf-8-sig" else "replace"
        with io.TextIOWrapper(self._opener(), self._codec, errors) as stream:
            try:
                while piece := stream.read(size):
                    piece += stream.readline(BLOCK_SIZE)
                    if not piece.isascii() and _UNDECODED.search(piece):
                        piece = "\n".join(map(self._repaired, piece.split("\n")))
                    yield _FENCE.sub("", piece) if "`" in piece else piece
            except UnicodeError as error:
                raise Unreadable(f"cannot read the text as {self._codec}: {error}") from None

    def _repaired(self, line: str) -> str:
        if not _UNDECODED.search(line):
            return line
        if not self._code_page:
            self._code_page = self._likeliest_code_page()
            self.warnings.append(
                f"text that is not UTF-8 was read as {self._code_page}; if letters look wrong,"
                " set encoding in the line definition, such as encoding: cp1250"
            )
        code_page = self._code_page
        return (_UNDECODED if self._mostly_utf8 else _WHOLE_LINE).sub(
            lambda match: match[0].encode("utf-8", "surrogateescape").decode(code_page, "replace"),
            line,
        )

    @cached_property
    def _mostly_utf8(self) -> bool:
        """If so, only the stray bytes of a line are in the code page."""
        text = self._start.decode("utf-8", "surrogateescape")
        others = len(text) - len(text.encode("ascii", "ignore"))
        return 4 * len(_UNDECODED.findall(text)) < others

    def _likeliest_code_page(self) -> str:
        names = [name.casefold() for name in self._names if not name.isascii()]

        def matches(code_page: str) -> int:
            text = self._start.decode(code_page, "replace").casefold() if names else ""
            return sum(name in text for name in names)

        return max(_CODE_PAGES, key=matches)


def _checked(encoding: str) -> str:
    try:
        b"a,\xe4\n".decode(encoding, "replace")
    except (LookupError, ValueError):
        raise Unreadable(f'unknown encoding "{encoding}"; write it like cp1252') from None
    return encoding


def _unicode_codec(start: bytes) -> str:
    for mark, codec in _MARKS:
        if start.startswith(mark):
            return codec
    even, odd = start[0:40:2], start[1:40:2]
    if odd.count(0) > len(odd) * 0.6 and 0 not in even:
        return "utf-16-le"
    if even.count(0) > len(even) * 0.6 and 0 not in odd:
        return "utf-16-be"
    return "utf-8-sig"


def _is_utf8(start: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return False
    return True
