"""What differs between two JSON documents, by paths that an engineer can read."""

from collections.abc import Iterator, Mapping
from typing import Any, TypedDict


class Difference(TypedDict):
    path: str
    """Such as `stages.milling.measurements.depth.usl`."""
    old: Any
    new: Any


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[Difference]:
    """A key that is absent, null or empty has the value None."""
    return list(_of_mappings("", _pruned(old) or {}, _pruned(new) or {}))


def _of_mappings(path: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[Difference]:
    for key in {**new, **old}:
        yield from _of_values(f"{path}.{key}" if path else key, old.get(key), new.get(key))


def _of_values(path: str, old: Any, new: Any) -> Iterator[Difference]:
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        yield from _of_mappings(path, old, new)
    elif _is_named(old) and _is_named(new):
        yield from _of_named(path, old, new)
    else:
        yield Difference(path=path, old=old, new=new)


def _of_named(path: str, old: list[Any], new: list[Any]) -> Iterator[Difference]:
    """Items are matched by name, so that one put in does not seem to change all that follow."""
    after = {item["name"]: item for item in new}
    renamed = {item.get("renamed_from"): item["name"] for item in new}
    taken = {item["name"] for item in old}
    before = {}
    for item in old:
        name = renamed.get(item["name"], item["name"])
        before[item["name"] if name in taken else name] = item
    yield from _of_mappings(path, before, after)
    if [name for name in before if name in after] != [name for name in after if name in before]:
        yield Difference(path=path, old=[item["name"] for item in old], new=list(after))


def _is_named(items: Any) -> bool:
    return isinstance(items, list) and all(isinstance(i, dict) and "name" in i for i in items)


def _pruned(value: Any) -> Any:
    if isinstance(value, Mapping):
        pruned = {key: _pruned(item) for key, item in value.items()}
        return {key: item for key, item in pruned.items() if item is not None} or None
    if isinstance(value, list | tuple):
        return [_pruned(item) for item in value] or None
    return value
