"""Phase I screening of a file's columns, and its result in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from app.analysis.history import History
from app.analysis.tally import counted
from charts.baseline import screen_readings, screen_subgroups


def screen_single(
    history: History, column: int, alpha: float, learn_from: int | None
) -> dict[str, Any]:
    """Generalised ESD. Readings after `learn_from` are judged by three-sigma limits."""
    values = history.values[:, column]
    result = screen_readings(values[:learn_from], alpha)
    lower, upper = result.centre - 3 * result.sd, result.centre + 3 * result.sd
    later = np.flatnonzero((values < lower) | (values > upper))
    later = later[later >= (learn_from or len(values))]
    removed = result.removed.tolist()
    points = [
        {
            "position": index + 1,
            "row": history.rows[index],
            "product": history.labels[index],
            "value": float(values[index]),
            "removed": index in removed,
        }
        for index in [*removed, *later.tolist()]
    ]
    return {
        "measurement": history.names[column],
        "readings": int(np.isfinite(values).sum()),
        "centre": result.centre,
        "sd": result.sd,
        "lower": lower,
        "upper": upper,
        "removed": [index + 1 for index in removed],
        "beyond": [point["position"] for point in points],
        "points": points,
        "unstable": result.unstable,
    }


def screen_grouped(
    history: History, column: int, size: int | None, **options: Any
) -> dict[str, Any]:
    """`options` are those of `screen_subgroups`. `lower` and `upper` are for the usual size."""
    result = screen_subgroups(history.values[:, column], size or history.labels, **options)
    usual = int(np.argmax(result.sizes == np.bincount(result.sizes)[1:].argmax() + 1))
    sizes, firsts = np.unique(result.sizes, return_index=True)
    removed = result.removed.tolist()
    points = [
        {
            "position": index + 1,
            "subgroup": str(index + 1 if size else result.labels[index]),
            "size": int(result.sizes[index]),
            "mean": float(result.means[index]),
            "lower": float(result.lower[index]),
            "upper": float(result.upper[index]),
            "removed": index in removed,
        }
        for index in sorted({*removed, *result.beyond.tolist()})
    ]
    return {
        "measurement": history.names[column],
        "readings": int(result.sizes.sum()),
        "subgroups": len(result.sizes),
        "subgroup_size": int(result.sizes[usual]),
        "limits_by_size": [
            {"size": size, "lower": float(result.lower[first]), "upper": float(result.upper[first])}
            for size, first in zip(sizes.tolist(), firsts.tolist(), strict=True)
            if size
        ],
        "centre": result.centre,
        "sd": result.sd,
        "lower": float(result.lower[usual]),
        "upper": float(result.upper[usual]),
        "removed": [index + 1 for index in removed],
        "beyond": (result.beyond + 1).tolist(),
        "points": points,
        "unstable": result.unstable,
    }


def screening_lines(result: dict[str, Any]) -> Iterator[str]:
    """The result of `screen_single` or `screen_grouped` in words."""
    if "problem" in result:
        yield f"{result['measurement']}: {result['problem']}"
        return
    grouped = "subgroups" in result
    extent = counted(result["readings"], "reading")
    by_size = result.get("limits_by_size", [])
    unequal = len(by_size) > 1
    if unequal:
        least, most = by_size[0]["size"], by_size[-1]["size"]
        extent += f" in {result['subgroups']:,} subgroups of unequal size, {least} to {most}"
    elif grouped:
        extent += f" in {result['subgroups']:,} subgroups of {result['subgroup_size']}"
    yield f"{result['measurement']}: {extent}"
    yield f"  centre {result['centre']:.7g}, standard deviation {result['sd']:.4g}"
    limits = "limits for the mean" if grouped else "three-sigma limits"
    for each in by_size if unequal else [result]:
        of = f" of {each['size']}:" if unequal else ""
        yield f"  {limits}{of} {each['lower']:.7g} and {each['upper']:.7g}"
    for point in result["points"]:
        if grouped:
            of = f" (of {point['size']})" if unequal else ""
            which = f"subgroup {point['subgroup']}{of}: mean {point['mean']:.7g}"
        else:
            product = f", {point['product']}" if point["product"] else ""
            which = (
                f"reading {point['position']} (row {point['row']}{product}): {point['value']:.7g}"
            )
        yield f"  {which}, {'removed' if point['removed'] else 'beyond the limits'}"
    if not result["points"]:
        yield "  nothing stands out"
    if result["unstable"]:
        yield "  More stands out than may be removed: this history is skewed, or was not steady."
