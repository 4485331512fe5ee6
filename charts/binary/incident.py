"""The course of one alarm: what it names, when that is looked at again, and how it ends.

The diagnosis rests on the samples since the last clear change. So a second fault is not diluted by
the time before it, and a repair does not blur the description of the fault.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from charts.binary.detector import ENDED, OPENED, REVIEW, SINCE, Memory
from charts.binary.diagnosis import Cause, Diagnoser, Estimates
from charts.binary.layout import mimics
from charts.binary.model import DefectModel
from charts.binary.rates import Rates
from charts.binary.samples import Ring
from charts.chart import Floats, Ints

_LONGEST_WAIT = 6
"""Samples between two diagnoses, once an alarm has settled."""
_SAMPLES_TO_DROP = 16
"""After a change, a named column has this long to show that it is still at fault."""
_MOST_RIVALS = 4
_FADED = 0.35
"""An alarm is over if its whole evidence falls to this share of what the EWMA signals on."""
_FADED_SINGLES, _FADED_AGAIN = 1.0, 0.7
"""The same for pass/fail results. A sample of them says so little that false alarms would take a
tenth of the line's time to fade further. One that has come back is given longer."""
_TRUSTED = 50
"""Such an alarm must stand out as if its healthy rate rested on at most this many samples."""
_SMALLEST_FAULT = 0.4
"""In standard deviations of one sample: health is never asked to stand out from less than this."""
_LEAST_RECOVERY, _MOST_RECOVERY = 3.0, 8.0


class Suspects(NamedTuple):
    """By column, what the alarm says of it."""

    named: NDArray[np.bool_]
    first_samples: Ints
    onsets: Ints
    shifts: Floats
    """The estimate, and the ends of its interval."""
    rivals: Ints
    """Other columns, padded with -1."""

    @classmethod
    def empty(cls, width: int) -> "Suspects":
        first_samples, onsets = np.zeros(width, np.int64), np.zeros(width, np.int64)
        rivals = np.full((width, _MOST_RIVALS), -1, dtype=np.int64)
        return cls(np.zeros(width, np.bool_), first_samples, onsets, np.zeros((width, 3)), rivals)


class Incident(NamedTuple):
    """A view of a chart's state, which its methods change."""

    model: DefectModel
    diagnoser: Diagnoser
    memory: Memory
    ring: Ring
    suspects: Suspects
    rates: Rates
    faded_at: Ints
    """One number: the sample at which an alarm last faded with its samples kept."""

    def review(self) -> bool:
        """Open the alarm, or diagnose it again. Returns whether its evidence has faded."""
        clock, now = self.memory.clock, int(self.ring.opened[0])
        opening = clock[REVIEW] == 0
        if opening:
            clock[OPENED] = clock[SINCE] = now - 1
            self.memory.progress[:] = 0
        unchanged = self._find_start(now)
        since = max(int(clock[SINCE]), self._oldest())
        samples, named = self._samples(since, now), self.suspects.named
        causes, ratio = self.diagnoser.explain(*samples, named, insist=unchanged)
        clock[REVIEW] = now + min(1 + (now - clock[OPENED]) // 3, _LONGEST_WAIT)
        limits = self.diagnoser.design.ewma_limits
        threshold = (limits**2).min() / self.diagnoser.drift.min()
        settled = unchanged or now - since >= len(self.ring.products) // 2
        signals = opening or (np.abs(self.memory.ewmas) >= limits).any()
        faded = _FADED
        if unchanged and self._of_singles():
            faded = _FADED_AGAIN if since < self.faded_at[0] else _FADED_SINGLES
            # However well a rate is known, a long run of results a little off it is no fault.
            behind = self.rates.samples.min()
            faded *= (1 + (now - since) / min(behind, _TRUSTED)) / (1 + (now - since) / behind)
        if settled and not signals and ratio < faded * threshold:
            return True

        estimates = self.diagnoser.estimate(*samples)
        if causes and (unchanged or now - since >= _SAMPLES_TO_DROP):
            named[np.setdiff1d(np.flatnonzero(named), [cause.column for cause in causes])] = False
            self.memory.recovery_terms[:, ~named] = 0
        for cause in causes:
            self._name(cause, since, revise_onset=unchanged and since == clock[SINCE])
            self._describe(cause.column, estimates)
            self._await_recovery(cause.column, estimates, ratio)
        return False

    def continues(self) -> bool:
        """Whether the samples that seem to end the fault show a smaller one, or another."""
        memory, named, now = self.memory, self.suspects.named, int(self.ring.opened[0])
        since = max(int(memory.faulty_until[named].max()), self._oldest())
        samples = self._samples(since, now)
        if not (memory.recovery >= memory.recovery_terms[2])[named].all():
            return False  # A silent column can show nothing more.
        causes, _ = self.diagnoser.explain(*samples, named, insist=False)
        for cause in causes:
            memory.recovery[cause.column], memory.clock[SINCE] = 0.0, since
        return bool(causes)

    def has_changed(self) -> bool:
        """Whether the rates have clearly changed again since the alarm opened."""
        return bool(self.memory.clock[SINCE] > self.memory.clock[OPENED])

    def look_back(self, columns: NDArray[np.bool_], position: int) -> dict[int, int]:
        """Estimate these faults once more, without the samples that showed them to be over.

        Returns the position at which each ended. `position` is the present one.
        """
        ends, now = {}, int(self.ring.opened[0])
        for column in np.flatnonzero(columns).tolist():
            first = max(int(self.suspects.first_samples[column]), self._oldest())
            until = int(self.memory.faulty_until[column])
            defects, sizes = self._samples(first, until)
            if sizes[:, column].any():
                self._describe(column, self.diagnoser.estimate(defects, sizes))
            faulty = self._starts(column, first, until)
            healthy = self._starts(column, max(until, first), now)
            if len(faulty) and self.diagnoser.design.products_per_part[column] < 1:
                end = faulty.max()  # a count is one reading
            else:
                end = healthy.min() - 1 if len(healthy) else position
            ends[column] = int(max(end, self.suspects.onsets[column]))
        return ends

    def present_rates(self, column: int) -> Iterator[tuple[int, float, float]]:
        """Column, fraction and samples behind it: of a named column, and of those that it moves."""
        design, now = self.diagnoser.design, int(self.ring.opened[0])
        since = max(int(self.memory.clock[SINCE]), self._oldest())
        defects, sizes = self._samples(since, now)
        if not sizes[:, column].any():
            defects, sizes = self._samples(self._oldest(), now)
        parts = sizes.sum(axis=0)
        found = logit((defects.sum(axis=0) + 0.5) / (parts + 1))
        healthy = self.diagnoser.logits
        reaches = design.directions[design.owners == column] * (found - healthy)[column]
        present = expit(healthy + np.clip(found - healthy, reaches.min(0), reaches.max(0)))
        for moved in np.flatnonzero(reaches.any(axis=0) & (parts > 0)).tolist():
            own = moved == column
            if own or not (
                self.suspects.named[moved] or np.isclose(present, design.fractions)[moved]
            ):
                yield moved, float(present[moved]), parts[moved] / self.model.sizes[moved]

    def dismiss(self, columns: list[int]) -> None:
        """Stop naming these columns, and forget the counts that their faults have touched."""
        memory, design, named = self.memory, self.diagnoser.design, self.suspects.named
        if not columns:
            return
        self.rates.until[0] = self.ring.opened[0]
        named[columns] = False
        if not named.any():
            self.close()
            return
        touched = design.directions[np.isin(design.owners, columns)].any(axis=0) & ~named
        self.ring.defects[:, touched] = self.ring.sizes[:, touched] = 0
        memory.recovery_terms[:, columns] = memory.ratios[columns] = 0
        memory.ewmas[~named[design.owners]] = memory.pending[:, ~named[design.owners]] = 0

    def close(self, faded: bool = False) -> None:
        """A small fault in pass/fail results can fade by chance. So its samples are kept, and if it
        signals again, the new alarm has their evidence and the true onset, and is slow to fade."""
        memory = self.memory
        is_back = memory.clock[SINCE] < self.faded_at[0]
        if faded and self._of_singles() and not (is_back or self.has_changed()):
            self.faded_at[0] = self.ring.opened[0]
        else:
            memory.clock[ENDED] = self.ring.opened[0]
        memory.clock[REVIEW] = 0
        for spent in (memory.ewmas, memory.ratios, memory.pending, memory.recovery_terms):
            spent[:] = 0
        self.suspects.named[:] = False

    def _find_start(self, now: int) -> bool:
        """Move `SINCE` to the onset or a later change. Returns whether it is still the onset."""
        clock, oldest = self.memory.clock, self._oldest()
        opened = int(clock[OPENED])
        if oldest <= clock[SINCE] <= opened and now - opened < len(self.ring.products) // 2:
            clock[SINCE] = oldest + self.diagnoser.onset(
                *self._samples(oldest, now), opened - oldest
            )
        since = max(int(clock[SINCE]), oldest)
        change = self.diagnoser.change(*self._samples(since, now))
        if change:
            clock[SINCE] = since + change
        return not self.has_changed()

    def _name(self, cause: Cause, since: int, revise_onset: bool) -> None:
        column, suspects, memory = cause.column, self.suspects, self.memory
        now = int(self.ring.opened[0])
        if revise_onset or not suspects.named[column]:
            suspects.first_samples[column] = since
            suspects.onsets[column] = self._starts(column, since, now).min()
        if not suspects.named[column]:
            suspects.named[column] = True
            memory.recovery[column], memory.faulty_until[column] = 0.0, now
        alike = mimics(self.model, self.diagnoser.design.directions[cause.direction], column)
        rivals = list(dict.fromkeys([*alike, *cause.rivals]))[:_MOST_RIVALS]
        suspects.rivals[column] = rivals + [-1] * (_MOST_RIVALS - len(rivals))

    def _describe(self, column: int, estimates: Estimates) -> None:
        ends = estimates.lower[column], estimates.upper[column]
        self.suspects.shifts[column] = estimates.shifts[column], *ends

    def _await_recovery(self, column: int, estimates: Estimates, ratio: float) -> None:
        """Test health against a modest form of the fault, since first estimates run high."""
        fractions = self.diagnoser.design.fractions
        healthy, shift = fractions[column], estimates.shifts[column]
        dispersion = self.diagnoser.dispersion(fractions)[column]
        sd = np.sqrt(healthy * (1 - healthy) * dispersion / self.model.sizes[column])
        trusted = 1 - 1 / np.sqrt(max(estimates.evidence[column], 4))
        size = max(abs(shift) * trusted, _SMALLEST_FAULT * sd)
        faulty = np.clip(healthy + np.copysign(size, shift), healthy / 20, 1 - (1 - healthy) / 20)
        # A line that is a little off its learned rate is healthy too.
        leeway = min(self.diagnoser.baseline_errors()[column], abs(faulty - healthy) / 3)
        healthy += np.copysign(leeway, shift)
        per_part = np.log((1 - healthy) / (1 - faulty))
        per_defect = np.log(healthy / faulty) - per_part
        dispersion = self.diagnoser.dispersion((fractions + faulty) / 2)[column]
        enough = np.clip(ratio / 3, _LEAST_RECOVERY, _MOST_RECOVERY)
        self.memory.recovery_terms[:, column] = (
            per_part / dispersion,
            per_defect / dispersion,
            enough,
        )

    def _of_singles(self) -> bool:
        return bool((self.diagnoser.design.products_per_part[self.suspects.named] == 1).all())

    def _oldest(self) -> int:
        """The first sample that is remembered and belongs to no earlier alarm."""
        return int(max(self.ring.opened[0] - len(self.ring.products), self.memory.clock[ENDED]))

    def _starts(self, column: int, first: int, end: int) -> Ints:
        """The first position of each of these samples that the column has."""
        rows = np.arange(first, end) % len(self.ring.products)
        return np.asarray(self.ring.starts[rows[self.ring.sizes[rows, column] > 0], column])

    def _samples(self, first: int, end: int) -> tuple[Floats, Floats]:
        rows = np.arange(first, end) % len(self.ring.products)
        return self.ring.defects[rows], self.ring.sizes[rows]
