// Stages down, products across. The statistic is in greys; only a stage that is blamed gets colour.

import { place } from "../format.js";
import { box, milestoneMarks, productAxis, topLabels } from "./marks.js";
import { COLOURS, literal } from "./plot.js";

// Until a fault is placed it raises its neighbours too. Colouring those would send people to them.
const GREYS = ["#eceef0", "#c6ccd2", "#6b7680"];
const ACTIVE = ["#f8e3e1", "#eaa59f", COLOURS.alarm];
const CLEARED = ["#f6ebea", "#ebcdca", "#d69d98"];
const MILD = ["#e4ecf4", "#b7cadd", "#7f9fbf"];
const NOTHING = {
  text: "None of these arrivals has been charted.",
  xref: "paper",
  yref: "paper",
  showarrow: false,
};

export function heatFigure(heat, milestones, width) {
  const { stages, levels, positions, products, blamed } = heat;
  const columns = positions.map((_, column) => column);
  const range = [-0.5, columns.length - 0.5];
  const edgeAfter = (position) => positions.findLastIndex((first) => first <= position) + 0.5;
  const marks = milestoneMarks(
    milestones.map(({ position, label }) => ({ x: edgeAfter(position), label })),
  );
  const [mild, grave] = [true, false].map((is) => blamed.filter((span) => span.mild === is));
  const active = grave.filter((span) => span.active);
  const cleared = grave.filter((span) => !span.active);
  const isBlank = levels.every((row) => row.every((level) => level === null));
  const isNamed = (stage) => active.some((span) => span.stage === stage);
  return {
    data: [
      {
        ...cells(levels, GREYS),
        text: levels.map((row, stage) => row.map((_, column) => told(heat, stage, column))),
        customdata: levels.map(() => products),
        hoverinfo: "text",
      },
      ...tinted(levels, mild, MILD),
      ...tinted(levels, cleared, CLEARED),
      ...tinted(levels, active, ACTIVE),
    ],
    layout: {
      margin: { l: 56, r: 10, t: 20, b: 24 },
      xaxis: productAxis(columns, heat, range, width),
      yaxis: {
        range: [stages.length - 0.5, -0.5],
        tickvals: stages.map((_, stage) => stage),
        ticktext: stages.map((name, stage) => (isNamed(stage) ? "▲ " : "") + literal(name, 24)),
        tickfont: { color: COLOURS.ink, size: stages.length > 15 ? 11 : 13 },
        ticklabelstandoff: 6,
        ticks: "",
        automargin: true,
        fixedrange: true,
        showgrid: false,
        zeroline: false,
      },
      shapes: [...outlined(mild, COLOURS.low), ...outlined(grave, COLOURS.alarm), ...marks.shapes],
      annotations: [...topLabels(marks.labels, range, width), ...(isBlank ? [NOTHING] : [])],
    },
  };
}

function cells(z, colours) {
  const colorscale = colours.map((colour, index) => [index / (colours.length - 1), colour]);
  return { type: "heatmap", z, zmin: 0, zmax: 1, colorscale, showscale: false, ygap: 2 };
}

function tinted(levels, spans, colours) {
  const z = levels.map((row) => row.map(() => null));
  for (const { stage, first, last } of spans) {
    for (let column = first; column <= last; column++) z[stage][column] = levels[stage][column];
  }
  return spans.length ? [{ ...cells(z, colours), hoverinfo: "skip" }] : [];
}

function outlined(spans, color) {
  const boxes = spans.map(({ stage, first, last }) =>
    box(first - 0.5, last + 0.5, stage - 0.46, stage + 0.46),
  );
  return spans.length ? [{ type: "path", path: boxes.join(""), line: { color, width: 1 } }] : [];
}

function told({ stages, levels, positions, products, per_column: perColumn }, stage, column) {
  const level = levels[stage][column];
  const where = place({ position: positions[column], product: products[column] });
  return [
    literal(stages[stage]),
    literal(perColumn > 1 ? `from ${where}` : where),
    level === null ? "not charted" : `${Math.round(100 * level)}% of the limit`,
  ].join("<br>");
}
