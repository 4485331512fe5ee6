// Capability as the service works it out: the table, histograms, and where variance comes from.

import { h, quiet, table } from "../dom.js";
import { histogramFigure, varianceFigure } from "../figures/capability.js";
import { Plot } from "../figures/plot.js";
import { beside, specification, whole } from "../format.js";

const INDICES = { cp: "Cp", cpk: "Cpk", pp: "Pp", ppk: "Ppk" };
const MOST_HISTOGRAMS = 60;

export function capabilityTable(rows) {
  const numbers = ["Readings", "Outside", "Mean", ...Object.values(INDICES)];
  const headings = ["Measurement", "Specification", ...numbers.map((name) => `>${name}`)];
  return [
    table([...headings, "*Method"], rows.map(cells)),
    quiet(
      "Cp and Cpk use the short-term spread, Pp and Ppk the overall one. " +
        "Beneath each is its 95% interval.",
    ),
  ];
}

export function histograms(rows) {
  const figure = (row) => {
    const plot = new Plot(`Histogram of ${subject(row)}`, "histogram");
    plot.draw(() => histogramFigure(row));
    const { counts, beyond } = row.histogram;
    const drawn = counts.reduce((sum, count) => sum + count, beyond);
    const notes = [
      row.unit,
      drawn < row.n && `a random ${whole(drawn)} of the readings`,
      beyond && `${whole(beyond)} off the scale`,
    ];
    const remark = h("span.quiet", notes.filter(Boolean).join(" · "));
    return h("figure", h("figcaption", h("strong", subject(row)), remark), plot.node);
  };
  const drawable = rows.filter((row) => row.histogram);
  return [
    h("div.charts.many", drawable.slice(0, MOST_HISTOGRAMS).map(figure)),
    drawable.length > MOST_HISTOGRAMS && quiet(`The first ${MOST_HISTOGRAMS} are drawn.`),
  ];
}

export function varianceSources(rows) {
  const plot = new Plot("Sources of each measurement's variance", "variance");
  plot.node.style.height = `${2.5 + 2 * rows.length}rem`;
  plot.draw(() => varianceFigure(rows, rows.map(subject)));
  return [
    plot.node,
    quiet(
      "Dark parts are what earlier stages' readings predict: work there to narrow the spread. " +
        "The light part arises at the measurement's own stage, its gauge included.",
    ),
  ];
}

function subject({ measurement, variant, by, group }) {
  const parts = [measurement, variant && `variant ${variant}`];
  return [...parts, by && (group ? `${by} ${group}` : `no ${by}`)].filter(Boolean).join(", ");
}

function cells(row) {
  const rounded = (value) => (Math.abs(value) < 1e4 ? value.toFixed(2) : value.toPrecision(2));
  const index = (name) =>
    row[name] === null
      ? "–"
      : [rounded(row[name]), h("small.interval", row.intervals[name].map(rounded).join(" to "))];
  const methods = {
    percentile: `Percentile method, ${row.distribution}`,
    sigma: `Normal, sigma by ${row.within}`,
  };
  return [
    subject(row),
    specification(row),
    whole(row.n),
    row.outside ? h("span.badge.notice", `◆ ${whole(row.outside)}`) : "0",
    beside(row.mean, row.sd),
    ...Object.keys(INDICES).map(index),
    [methods[row.method], row.notes.map((note) => h("small.interval.remark", note))],
  ];
}
