"""Takes a lasting fault off the readings, so that the charts hear the next change.

Each such fault has a row of offsets: its size at its own measurement, and what that does to those
downstream. The functions that change the offsets return by how much, for the charts to allow for.
"""

from collections.abc import Collection

import numpy as np
from scipy.linalg import solve_triangular

from charts.chart import Finding, Floats, State
from charts.levels.recursion import DOUBT, RECOVERED
from charts.levels.state import NONE, STEP
from charts.levels.tracker import LevelTracker, recent

_MIN_READINGS = 20
_MIN_EVIDENCE = 0.5
"""The squared shift that one reading must show, or the fault's end would take too long to see."""
_PLAIN_EVIDENCE, _SETTLED_READINGS = 1.5, 120
"""A smaller shift stays with its chart for longer, since it may yet prove to be several."""
_MIN_SCALE = 1.3
_SIGNIFICANT = 2.5  # standard errors
_WEIGHT_ERRORS = 3.5  # over the root of the readings learned from: a share of what is passed on
_SAME_ONSET = 3  # positions
_LARGE = 3.0  # spreads
_CARRIED = 0.4  # share of products


def can_take_off(
    tracker: LevelTracker, state: State, finding: Finding, early: bool = False
) -> bool:
    """Whether enough has been seen of the fault, and its end would be plain to see.

    Unless it is wanted `early`, a small shift has to wait.
    """
    j, layout = finding.column, tracker.layout
    residuals = _residuals(state, j, finding.onset)
    if len(residuals) < _MIN_READINGS or not layout.information[j]:
        return False
    scaled = residuals / (layout.residual_sd[j] * state["watches"]["scale"][j])
    if finding.kind == "variance":
        return _scale(scaled) > _MIN_SCALE
    needed = _MIN_EVIDENCE if early or len(residuals) >= _SETTLED_READINGS else _PLAIN_EVIDENCE
    return bool(layout.information[j] * _mean(scaled, 1.0) ** 2 > needed)


def take_off(
    tracker: LevelTracker, state: State, finding: Finding, named: Collection[int]
) -> Floats:
    """Measure what is left of the fault, and take that off too.

    Measurements downstream are corrected as far as they show it, but for those `named` themselves
    and those in which another such fault still shows.
    """
    j, layout, watch = finding.column, tracker.layout, state["watches"][finding.column]
    residuals, before = _residuals(state, j, finding.onset), state["watches"]["offset"].copy()
    if j not in state["offsets_for"]:
        state["offsets"] = np.vstack([state["offsets"], np.zeros(len(before))])
        state["offsets_for"] = np.r_[state["offsets_for"], j]
    offsets = state["offsets"][list(state["offsets_for"]).index(j)]
    if finding.kind == "variance":
        watch["scale"] = max(_scale(residuals / layout.residual_sd[j]), watch["normal_scale"])
    else:
        direction = np.eye(len(before))[j] if finding.cause == "gauge" else tracker.effects[:, j]
        offsets += _mean(residuals, layout.residual_sd[j]) * direction
        _apply(tracker, state)
        others = [k for k in named if k != j and not state["watches"]["stands"][k]]
        shared = (np.isin(layout.support, others) & (layout.weights != 0)).any(axis=1)
        for k in np.flatnonzero((layout.support == j).any(axis=1) & ~shared).tolist():
            # With stations apart, a large fault's products are told from those still before it.
            large = abs(offsets[j]) > _LARGE * layout.spread[j] and finding.cause != "gauge"
            left, sd = _residuals(state, k, finding.onset, large), layout.residual_sd[k]
            shift, evidence = _mean(left, sd), len(left) * layout.information[k]
            if k not in named and shift**2 * evidence > (_SIGNIFICANT * sd) ** 2:
                offsets += shift * solve_triangular(
                    _regression(tracker), np.eye(len(before))[k], lower=True
                )
                _apply(tracker, state)
    watch["stands"], watch["recovery"] = True, 0.0
    watch["last_faulty"] = recent(state, j, 0)["position"].max(initial=finding.onset)
    moved: Floats = state["watches"]["offset"] - before
    return moved


def put_back(tracker: LevelTracker, state: State, column: int) -> Floats:
    """The standing fault of this measurement is over."""
    watches, kept = state["watches"], state["offsets_for"] != column
    before, watch = watches["offset"].copy(), watches[column]
    state["offsets"], state["offsets_for"] = state["offsets"][kept], state["offsets_for"][kept]
    watch["stands"], watch["recovery"], watch["scale"] = False, 0.0, watch["normal_scale"]
    watch["residual_shift"] = 0.0
    _apply(tracker, state)
    moved: Floats = watches["offset"] - before
    return moved


def accept(tracker: LevelTracker, state: State, finding: Finding, named: Collection[int]) -> Floats:
    """Make the present level, or scatter, of the finding's measurement normal."""
    watches, j = state["watches"], finding.column
    moved = take_off(tracker, state, finding, named)
    watches["normal_scale"][j] = watches["scale"][j]
    shifts = -put_back(tracker, state, j)
    follow(tracker, state, shifts)
    watches["normal"] += shifts
    for k in {j, *np.flatnonzero((shifts != 0) & (watches["held"] != NONE) & ~watches["told"])}:
        watch = watches[k]
        watch["held"], watch["told"], watch["gross_until"] = NONE, False, 0
        watch["normal"] = watch["level"]
        watch["accepted"] = watch["followed"]
    return moved


def follow(tracker: LevelTracker, state: State, shifts: Floats) -> None:
    """Move the baseline by these shifts at once. They are no drift."""
    watches = state["watches"]
    watches["followed"] += shifts
    watches["followed_own"] += _regression(tracker) @ shifts
    watches["accepted"] += shifts


def release(tracker: LevelTracker, state: State, column: int) -> Floats:
    """Forget the measurement's fault, as after a repair: it is expected where it was before."""
    watches = state["watches"]
    passed_on = (tracker.effects[:, column] != 0) & ~watches["told"]
    for k in {column, *np.flatnonzero(passed_on).tolist()}:
        watch = watches[k]
        if watch["held"] != NONE:
            for name in ("stepped", "long_level", "level"):
                watch[name] += watch["home"] - watch["level"]
        watch["held"], watch["told"], watch["gross_until"] = NONE, False, 0
        watch["sums"] = watch["runs"] = watch["inherited_runs"] = 0
    return put_back(tracker, state, column)


def hold_as_step(state: State, finding: Finding) -> None:
    """Have the tracker itself hold a shift that another chart has found."""
    watch, since = state["watches"][finding.column], recent(state, finding.column, finding.onset)
    if watch["held"] == NONE:
        watch["level"] = watch["fault_level"] = np.median(since["reading"][-_MIN_READINGS:])
        watch["home"] = watch["before"] = watch["level"] - (finding.shift or 0.0)
        watch["stepped_at_home"] = watch["stepped"]
        watch["held"], watch["age"], watch["sums"], watch["runs"] = STEP, len(since), 0, 0
    watch["told"], watch["onset"] = True, finding.onset


def recovered(state: State) -> list[int]:
    """The measurements whose standing fault has ended."""
    columns: list[int] = np.flatnonzero(state["watches"]["recovery"] >= RECOVERED).tolist()
    return columns


def in_doubt(tracker: LevelTracker, state: State) -> set[int]:
    """Where a signal may only be a standing shift on its way back: there, and next to it."""
    watches, support = state["watches"], tracker.layout.support
    doubted = np.flatnonzero((watches["recovery"] > DOUBT) & (watches["residual_shift"] != 0))
    readers = np.flatnonzero(np.isin(support, doubted).any(axis=1)) if len(doubted) else doubted
    return {*doubted.tolist(), *readers.tolist(), *support[doubted, :3].ravel().tolist()} - {-1}


def is_carried_in(
    tracker: LevelTracker, state: State, finding: Finding, named: Collection[int]
) -> bool:
    """Whether the finding rests on products that left a fault upstream before that was put right.

    While the fault is among the `named`, the charts allow for it themselves.
    """
    if finding.kind != "mean" or any(
        tracker.effects[finding.column, j] for j in named if j != finding.column
    ):
        return False
    carried = recent(state, finding.column, finding.onset)["upstream"] * np.sign(finding.shift or 0)
    return len(carried) > 0 and bool(np.mean(carried > 0) > _CARRIED)


def is_model_error(tracker: LevelTracker, fault: Finding, finding: Finding) -> bool:
    """Whether the `finding` is only what learned weights may leave of a large `fault` upstream."""
    if (
        tracker.line is None
        or not fault.kind == finding.kind == "mean"
        or fault.column >= finding.column
    ):
        return False
    passed_on = tracker.effects[finding.column, fault.column] * (fault.shift or 0.0)
    error = _WEIGHT_ERRORS / np.sqrt(tracker.line.learned_from.max())
    together = abs(finding.onset - fault.onset) <= _SAME_ONSET
    return bool(together and abs(finding.shift or 0.0) < error * abs(passed_on))


def last_touched(tracker: LevelTracker, state: State, finding: Finding, latest: int) -> int:
    """The likeliest position of the last faulty reading, for a fault that was over by `latest`."""
    j, layout, watch = finding.column, tracker.layout, state["watches"][finding.column]
    entries = recent(state, j, finding.onset)
    entries, shift = entries[entries["position"] <= latest], finding.shift
    if finding.kind == "outlier":
        return finding.onset
    if not len(entries) or not shift or not layout.spread[j] or finding.label is not None:
        return max(latest, finding.onset)
    residuals = entries["residual"].astype(float) - watch["residual_offset"]
    if layout.serial[j]:
        residuals -= np.median(residuals[-5:])
    if finding.kind == "variance":
        evidence = (residuals / layout.residual_sd[j]).clip(-4, 4) ** 2 - 2
    else:
        evidence = (residuals / shift).clip(-1, 2) - 0.5
    sums = np.cumsum(evidence)
    plain = sums.max() > 0.2 * (sums.argmax() + 1) and sums.max() > 1
    return int(entries["position"][sums.argmax()]) if plain else latest


def _residuals(state: State, column: int, onset: int, carrying: bool = False) -> Floats:
    """Since the onset, with the offsets taken off; or only of products `carrying` a shift along."""
    entries, watch = recent(state, column, onset), state["watches"][column]
    if watch["recovery"] > DOUBT:
        entries = entries[entries["position"] <= watch["last_faulty"]]
    if carrying:
        entries = entries[entries["upstream"] != 0]
    residuals: Floats = entries["residual"][len(entries) // 8 :].astype(float)
    return residuals - float(watch["residual_offset"])


def _mean(values: Floats, sd: float) -> float:
    """One that a wild value cannot drag away."""
    if not len(values):
        return 0.0
    middle = np.median(values)
    return float(values.clip(middle - 3 * sd, middle + 3 * sd).mean())


def _scale(values: Floats) -> float:
    """The root mean square, likewise."""
    if not len(values):
        return 1.0
    reach = 4 * max(float(np.quantile(np.abs(values), 0.68)), 1.0)
    return float(np.sqrt(np.mean(values.clip(-reach, reach) ** 2)))


def _regression(tracker: LevelTracker) -> Floats:
    """The matrix that turns a product's readings into its residuals."""
    support, weights = tracker.layout.support, tracker.layout.weights
    matrix, (rows, entries) = np.eye(len(support)), weights.nonzero()
    matrix[rows, support[rows, entries]] = -weights[rows, entries]
    return matrix


def _apply(tracker: LevelTracker, state: State) -> None:
    """Put the offsets where the kernels read them."""
    watches, matrix, columns = state["watches"], _regression(tracker), state["offsets_for"]
    watches["offset"] = state["offsets"].sum(axis=0)
    watches["residual_offset"] = matrix @ watches["offset"]
    watches["residual_shift"][columns] = (matrix[columns] * state["offsets"]).sum(axis=1)
