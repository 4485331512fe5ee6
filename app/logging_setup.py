"""Log records as JSON lines, or as text on a terminal, with secrets taken out of both."""

import json
import logging
import re
import sys
from datetime import UTC, datetime
from typing import Any

from app.settings import Settings

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}

# A net under the code's own care: errors from libraries quote URLs and headers freely.
_SECRETS = re.compile(
    r"""(?<=://)(?!@)[^\s"]{1,500}(?=@)
      | (?<=password=)[^\s&'"]+ | (?<=token=)[^\s&'"]+
      | (?<=Bearer\ )[\w.~+/=-]{16,} | (?<=Basic\ )[\w+/=]{16,}
      | \b(?:swk|sws|whsec)_[\w+/=-]{16,}""",
    re.VERBOSE,
)
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def redact(text: str) -> str:
    return _SECRETS.sub("***", text)


def log_configuration(settings: Settings) -> dict[str, Any]:
    """For `logging.config.dictConfig`, in this process and in each worker."""
    as_text = (
        sys.stderr.isatty() if settings.log_format == "auto" else settings.log_format == "text"
    )
    formatter = TextFormatter if as_text else JsonFormatter
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"default": {"()": formatter}},
        "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "default"}},
        # Below warnings, libraries log whole URLs and headers.
        "root": {"handlers": ["stderr"], "level": "WARNING"},
        "loggers": {"app": {"level": settings.log_level.upper()}},
    }


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        document = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "process": record.process,
            "message": redact(record.getMessage()),
        }
        if record.exc_info:
            document["exception"] = redact(self.formatException(record.exc_info))
        return json.dumps(_fields(record) | document)


class TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        words = [self.formatTime(record, "%H:%M:%S"), record.levelname.lower(), record.getMessage()]
        words += [f"{name}={json.dumps(value)}" for name, value in _fields(record).items()]
        text = " ".join(words)
        if record.exc_info:
            text += "\n" + self.formatException(record.exc_info)
        # Users' text can neither steer the terminal nor pass for a record of its own.
        return _CONTROLS.sub("\ufffd", redact(text)).replace("\n", "\n    ")


def _fields(record: logging.LogRecord) -> dict[str, Any]:
    """What the caller passed as `extra`."""
    return {
        name: value if isinstance(value, int | float | None) else redact(str(value))
        for name, value in vars(record).items()
        if name not in _BUILT_IN
    }
