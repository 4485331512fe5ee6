// A file's first rows, as a line definition reads them.

import { h, quiet, table } from "../dom.js";
import { counted, moment, number } from "../format.js";

const MOST_COLUMNS = 40;

export function readRows(preview, definition) {
  const { rows, notes, extent } = preview;
  const measurements = preview.measurements.slice(0, MOST_COLUMNS);
  const labels = [...new Set(rows.flatMap((row) => Object.keys(row.labels)))];
  const naming = [
    ["Product", (row) => row.product],
    ["Time here", (row) => row.time && moment(row.time)],
    ["Part type", (row) => row.variant],
    ...labels.map((label) => [` ${label}`, (row) => row.labels[label]]),
  ].filter(([, cell]) => rows.some(cell));
  const shown = ({ type }, value) => {
    if (type === "pass_fail" && value !== null) return value ? "pass" : "fail";
    return number(value, 10);
  };
  const cells = (row) => [
    ...naming.map(([, cell]) => cell(row) ?? "–"),
    ...measurements.map((measurement, index) => shown(measurement, row.values[index])),
  ];
  const typical = [
    ...naming.map(() => ""),
    ...measurements.map((measurement) => h("span.quiet", measurement.typical)),
  ];
  return [
    quiet(extent),
    [...notes, ...unfilled(preview, definition)].map((note) => h("p.remark", `◆ Note: ${note}.`)),
    table(
      [...naming.map(([heading]) => heading), ...measurements.map(({ name }) => `>${name}`)],
      [...rows.map(cells), typical],
    ),
  ];
}

function unfilled({ variants, whole }, { baseline }) {
  const short = Object.entries(variants).filter(([, count]) => count < baseline.learn_from);
  const listed = short.map(([variant, count]) => `"${variant}" (${counted(count, "product")})`);
  return whole && short.length ? [`still learning after this file: ${listed.join(", ")}`] : [];
}
