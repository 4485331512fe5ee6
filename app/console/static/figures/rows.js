// Some of a series' readings.

const COLUMNS = [
  "positions",
  "products",
  "times",
  "values",
  "outside",
  "expected",
  "margin",
  "levels",
];

/** The readings at the indices for which `isKept` holds. */
export function rowsOf(series, isKept) {
  const kept = (column) => column.filter((_, index) => isKept(index));
  const each = (entries) => Object.fromEntries(entries.map(([name, all]) => [name, kept(all)]));
  return {
    ...series,
    ...each(COLUMNS.map((name) => [name, series[name]])),
    labels: each(Object.entries(series.labels)),
  };
}

/** A label's text for each reading, or null if none of them has that label. */
export function labelOf({ labels }, name) {
  return Object.hasOwn(labels, name) ? labels[name] : null;
}
