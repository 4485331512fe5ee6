// How far each measurement has moved from where its baseline was learned.

import { h, panel, quiet, table } from "../dom.js";
import { amount, number } from "../format.js";

const SHOWN = 6;
const WIDEST = 4; // standard deviations, at either end of a bar

export function movementsPanel({ moved: movements = [], definition }) {
  const measurements = definition.stages.flatMap((stage) => stage.measurements);
  const units = new Map(measurements.map(({ name, unit }) => [name, unit]));
  const distance = ({ moved, sd }) => (sd > 0 ? moved / sd : 0);
  const sorted = [...movements].sort((a, b) => Math.abs(distance(b)) - Math.abs(distance(a)));
  const row = (each) => {
    const unit = units.get(each.measurement);
    // Enough digits to show a tenth of the scatter.
    const digits = Math.ceil(Math.log10(Math.abs(each.baseline) / each.sd + 1)) + 2;
    const level = (value) => amount(value, unit, Math.min(Math.max(digits || 3, 3), 10));
    return [
      [each.measurement, each.variant && h("span.quiet", ` · ${each.variant}`)],
      level(each.baseline),
      level(each.level),
      `${each.moved > 0 ? "+" : ""}${amount(each.moved, unit, 2)}`,
      number(Number(distance(each).toFixed(1))),
      bar(distance(each)),
    ];
  };
  const listed = (rows) =>
    table(["Measurement", ">Baseline", ">Now", ">Moved", ">In sd", ""], rows.map(row));
  return (
    sorted.length > 0 &&
    panel(
      "Moved since the baseline was learned",
      quiet("Each measurement's present level, against the one that was learned. Furthest first."),
      listed(sorted.slice(0, SHOWN)),
      sorted.length > SHOWN &&
        h("details", h("summary", `${sorted.length - SHOWN} more`), listed(sorted.slice(SHOWN))),
    )
  );
}

function bar(distance) {
  const half = (side, value) =>
    h("progress", { class: side, value: Math.min(Math.max(value, 0) / WIDEST, 1).toFixed(2) });
  return h("span.moved", { "aria-hidden": "true" }, half("down", -distance), half("up", distance));
}
