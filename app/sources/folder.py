"""A watched folder. A file is read once it has stopped changing, and is never touched."""

import asyncio
import os
import stat
import time
from collections.abc import Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from sqlalchemy import delete, select
from sqlalchemy.dialects.postgresql import insert
from xxhash import xxh3_128, xxh3_128_hexdigest

from app.log.jobs import Submission
from app.monitoring.definition import LineDefinition
from app.readers import Parsed, Unreadable, read_file
from app.readers.payload import read_items
from app.readers.values.labels import printable
from app.settings import PREFIX, Settings
from app.sources.definition import Folder
from app.sources.link import Link, Trouble
from app.sources.messages import from_origin, unreadable
from app.stores.tables import source_files

LOOK_SECONDS = 1.0
_BATCH_READINGS = 20_000
_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload", ".lock")


class _Version(NamedTuple):
    size: int
    modified: int


class _Read(NamedTuple):
    """As in the table `source_files`."""

    size: int
    modified: int
    digest: str
    last_row: int
    refused_by: str | None


def located(source: Folder, settings: Settings) -> Path:
    """With every link followed, so that none leads out of the root."""
    if settings.folder_root is None:
        raise Trouble(f"folders can be watched only under {PREFIX}FOLDER_ROOT, which is not set")
    root = Path(os.path.realpath(settings.folder_root))
    folder = Path(os.path.realpath(root / source.path))
    if not folder.is_relative_to(root):
        raise Trouble(f"the path must lie under {PREFIX}FOLDER_ROOT, which is {root}")
    return folder


async def run(source: Folder, link: Link) -> None:
    watcher = _Watcher(link)
    await watcher.recall()
    steady: dict[str, tuple[_Version, float]] = {}
    while True:
        began = time.monotonic()
        folder, found = await asyncio.to_thread(_look, source, link.runtime.settings)
        now = time.monotonic()
        if not link.health.connected:
            link.connected()
        steady = {
            name: steady[name] if name in steady and steady[name][0] == version else (version, now)
            for name, version in found.items()
            if watcher.is_new(name, version)
        }
        problem = None
        for name in sorted(steady, key=lambda name: (found[name].modified, name)):
            if now - steady[name][1] >= source.stable_for and found[name].size:
                try:
                    await watcher.read(folder, name, found[name])
                except OSError as error:  # it may be locked, so it is tried again
                    problem = f'cannot read "{printable(name)}": {error.strerror}'
        link.health.problem = problem
        await watcher.forget_all_but(found)
        await asyncio.sleep(max(LOOK_SECONDS, 10 * (now - began)))


def _look(source: Folder, settings: Settings) -> tuple[Path, dict[str, _Version]]:
    folder, found = located(source, settings), {}

    def fail(error: OSError) -> None:
        if error.filename == str(folder):
            raise Trouble(f"cannot read the folder {folder}: {error.strerror}")

    for parent, children, names in os.walk(folder, onerror=fail):
        children[:] = [child for child in children if not child.startswith(".")]
        for name in names:
            wanted = fnmatchcase(name.lower(), source.pattern.lower())
            if not wanted or name.startswith((".", "~")) or name.lower().endswith(_UNFINISHED):
                continue
            path = os.path.join(parent, name)
            try:
                status = os.lstat(path)
            except OSError:
                continue
            if stat.S_ISREG(status.st_mode):
                found[path[len(str(folder)) :].lstrip("/")] = _version(status)
    return folder, found


def _version(status: os.stat_result) -> _Version:
    return _Version(status.st_size, status.st_mtime_ns)


class _Watcher:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._database = link.runtime.database
        self._own = source_files.c.source_id == link.source_id
        self._read: dict[str, _Read] = {}
        self._rules = link.definition, ""

    async def recall(self) -> None:
        async with self._database.connect() as connection:
            columns = (source_files.c[name] for name in _Read._fields)
            rows = await connection.execute(select(source_files.c.path, *columns).where(self._own))
            self._read = {os.fsdecode(path): _Read(*rest) for path, *rest in rows}

    def is_new(self, name: str, version: _Version) -> bool:
        """A file that was refused gets another try when the line's definition changes."""
        read = self._read.get(name)
        return read is None or read[:2] != version or read.refused_by not in (None, self._digest())

    async def forget_all_but(self, found: dict[str, _Version]) -> None:
        """An empty folder may be a share that is not mounted, whose files will be back."""
        gone = [name for name in self._read if name not in found][:1_000]
        if gone and found:
            async with self._database.connect() as connection:
                paths = source_files.c.path.in_([os.fsencode(name) for name in gone])
                await connection.execute(delete(source_files).where(self._own, paths))
            for name in gone:
                del self._read[name]

    async def read(self, folder: Path, name: str, version: _Version) -> None:
        """Of a file that has only grown, the rows that were read before are left out."""
        link, before = self._link, self._read.get(name)
        definition, rules = link.definition, self._digest()
        with TemporaryDirectory() as scratch:
            copy = Path(scratch, "copy")
            digests = await asyncio.to_thread(_copy, folder / name, copy, version, before)
            if digests is None:
                return
            grown = before is not None and before.digest == digests[0] and not before.refused_by
            last_row = before.last_row if before is not None and grown else 0
            key = xxh3_128_hexdigest(os.fsencode(f"{link.source_id} {name} {version} {rules}"))
            batches, number, usable = _batches(definition, copy, name, last_row), 0, grown
            while (batch := await asyncio.to_thread(next, batches, None)) is not None:
                number += 1
                read = partial(_as_read, definition, batch)
                await link.commit(Submission(f"{key} {number}".encode(), f"{key} {number}", read))
                last_row = max([last_row, *batch.rows, *(each.row for each in batch.rejected)])
                usable |= len(batch.arrivals) > 0
        done = _Read(*version, digests[1], last_row, None if usable else rules)
        async with self._database.connect() as connection:
            await connection.execute(
                insert(source_files)
                .values(source_id=link.source_id, path=os.fsencode(name), **done._asdict())
                .on_conflict_do_update(index_elements=["source_id", "path"], set_=done._asdict())
            )
        self._read[name] = done
        link.received(1)
        link.saw(name, f"read to row {last_row:,}" if usable else "rejected")

    def _digest(self) -> str:
        definition = self._link.definition
        if self._rules[0] is not definition or not self._rules[1]:
            self._rules = definition, xxh3_128_hexdigest(definition.model_dump_json().encode())
        return self._rules[1]


def _copy(
    path: Path, copy: Path, version: _Version, before: _Read | None
) -> tuple[str, str] | None:
    """Digests of as much as was read before, and of the whole. None if it has changed again."""
    digest, start = xxh3_128(), ""
    descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    with open(descriptor, "rb") as original, copy.open("wb") as target:
        for end in sorted({min(before.size, version.size) if before else 0, version.size}):
            while block := original.read(min(end - original.tell(), 2**20)):
                digest.update(block)
                target.write(block)
            start = start or digest.hexdigest()
        unchanged = _version(os.fstat(descriptor)) == version
    return (start, digest.hexdigest()) if unchanged else None


def _batches(definition: LineDefinition, path: Path, name: str, after: int) -> Iterator[Parsed]:
    size = max(_BATCH_READINGS // len(definition.measurements), 1)
    try:
        for chunk in read_file(definition, path):
            rejected = from_origin(name, [each for each in chunk.rejected if each.row > after])
            new = np.flatnonzero(np.asarray(chunk.rows) > after)
            faults = replace(chunk, rejected=rejected, tags=None, settling=False, late=set())
            for start in range(0, max(len(new), 1), size):
                batch = faults if start == 0 else Parsed(chunk.arrivals, chunk.rows)
                batch.reorder(new[start : start + size])
                yield batch
    except OSError:
        raise
    except Exception as error:
        yield read_items(definition, [unreadable(name, b"", error)], None)


def _as_read(
    used: LineDefinition, batch: Parsed, definition: LineDefinition, _: bytes, __: bytes | None
) -> Parsed:
    if (definition.layout, definition.labels) != (used.layout, used.labels):
        raise Unreadable("the line was changed while a file was being read; it is read again")
    return replace(batch, arrivals=batch.arrivals[:])
