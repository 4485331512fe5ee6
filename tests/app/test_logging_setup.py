import json
import logging
import sys

import pytest

from app.access.keys import new_secret
from app.logging_setup import JsonFormatter, TextFormatter, redact


def record(message, **fields):
    return logging.makeLogRecord(
        {"name": "app.lines", "levelname": "INFO", "msg": message, **fields}
    )


def test_a_record_is_one_json_line_with_its_fields():
    text = JsonFormatter().format(record("two\nlines", line="hood", position=7, created=0))
    assert "\n" not in text
    document = json.loads(text)
    del document["process"]
    assert document == {
        "time": "1970-01-01T00:00:00.000+00:00",
        "level": "info",
        "logger": "app.lines",
        "message": "two\nlines",
        "line": "hood",
        "position": 7,
    }


@pytest.mark.parametrize("formatter", [JsonFormatter(), TextFormatter()])
@pytest.mark.parametrize(
    "words",
    [
        "postgresql://me:{}@localhost/plant",
        "postgresql://me:p@{}@localhost/plant",
        "postgresql://me:p/{}@localhost/plant",
        "redis://:{}@localhost",
        "postgresql://localhost/plant?password={}&sslmode=require",
        "Authorization: Bearer {}",
        "Authorization: Basic {}",
        "signed with whsec_{}",
        "cookie sws_{}",
    ],
)
def test_secrets_are_taken_out_of_messages_fields_and_tracebacks(formatter, words):
    secret = "c2VjcmV0IHBhc3N3b3Jk"
    text = words.format(secret)
    try:
        raise ValueError(text)
    except ValueError:
        written = formatter.format(record(text, target={"url": text}, exc_info=sys.exc_info()))
    assert secret not in written
    assert written.count("***") == 3


def test_keys_are_recognised_and_ordinary_words_are_not():
    assert redact(f"got {new_secret('swk')}.") == "got ***."
    plain = "Serving at http://127.0.0.1:8000 for a Basic challenge to qa@plant"
    assert redact(plain) == plain


def test_users_text_cannot_steer_the_terminal_or_forge_a_record():
    first, second = TextFormatter().format(record("\x1b[2Jhood\n12:00:00 error")).splitlines()
    assert "\x1b" not in first
    assert second.startswith(" ")
