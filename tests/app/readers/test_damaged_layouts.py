"""Every layout, damaged at random: a draft that reads its file, or a message. Nothing else."""

import random

import numpy as np
import pytest

from app.readers import Unreadable, read_payload
from app.readers.values.readings import LARGEST
from tests.app.readers import test_instruments as instruments
from tests.app.readers.sheets import Tried
from tests.app.readers.test_long_rows import LONG
from tests.app.readers.test_sheets import CARDS, WITH_LIMITS

ROUNDS = 30
SEEDS = {
    "long rows": list(LONG.values()),
    "sheets": [sheet for sheet in WITH_LIMITS.values() if isinstance(sheet, str)],
    "cards": list(CARDS.values()),
    "q-das": [instruments.qdas(*instruments.DESCRIPTION, *v) for v in instruments.VALUES.values()],
    "labview": [instruments.lvm(*instruments.block("06:00:00"), "0|1,5|2,5", "1|1,6|2,6")],
}
SPLINTERS = [
    *[
        "",
        "",
        "\n",
        "\n",
        ",",
        "\t",
        '"',
        "\0",
        "\x0f",
        "\x14",
        " ",
        "-",
        "0",
        "9" * 30,
        "1e99",
        "²",
    ],
    *["\nK2004/1 1\n", "\nK0020/2 0\n", "\nK0002/0/9 255\n", "\nX_Value\n", "\nUSL,1\n", "±", "<"],
]


def damaged(text, dice):
    for _ in range(dice.randint(1, 3)):
        start = dice.randrange(min(len(text), dice.choice([80, 10_000])) + 1)
        text = (
            text[:start] + dice.choice(SPLINTERS) + text[start + dice.choice([0, 1, 4, 30, 900]) :]
        )
    return text.encode()


def check(line, content):
    try:
        parsed = read_payload(line, content)
    except Unreadable as error:
        return str(error)
    assert (np.fmax.reduce(np.abs(parsed.arrivals.values), axis=1) <= LARGEST).all()
    assert "\0" not in "".join([*parsed.warnings, *(r.reason + r.raw for r in parsed.rejected)])
    return None if len(parsed.arrivals) else "no rows"


@pytest.mark.parametrize("kind", SEEDS)
def test_damaged_files(kind):
    dice = random.Random(kind)
    sound = [Tried(seed) for seed in SEEDS[kind]]
    for _ in range(ROUNDS):
        original = dice.choice(sound)
        content = damaged(original.content.decode(), dice)
        check(original.line, content)
        try:
            tried = Tried(content)
        except Unreadable:
            continue
        assert bool(check(tried.line, content)) == tried.draft.startswith("# TO SETTLE"), content
