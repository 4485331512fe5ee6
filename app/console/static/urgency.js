// Which alarms come first, and which are not red.

const RANKS = { high: 0, normal: 1, low: 2 };

export function priorityRank(alarm) {
  return RANKS[alarm.priority] ?? RANKS.normal;
}

/** For sorting: by priority, then those that nobody has seen, then the fresh, then the newest. */
export function byUrgency(a, b) {
  return (
    priorityRank(a) - priorityRank(b) ||
    Boolean(a.acknowledged) - Boolean(b.acknowledged) ||
    Boolean(a.standing) - Boolean(b.standing) ||
    b.id - a.id
  );
}

export function isLow(alarm) {
  return alarm.priority === "low";
}

/** Fewer defects are worth knowing of, whatever else the alarm holds. */
export function isMild(alarm, finding) {
  return isLow(alarm) || (finding.kind === "defect_rate" && finding.direction === "down");
}
