// A histogram against its specification, and the shares of variance by stage.

import { COLOURS, literal } from "./plot.js";

const LIGHT = "#c3c9cf";

export function histogramFigure({ histogram: { edges, counts, expected }, lsl, target, usl }) {
  const x = counts.map((_, bin) => (edges[bin] + edges[bin + 1]) / 2);
  const marks = Object.entries({ LSL: lsl, Target: target, USL: usl }).filter(
    ([, at]) => at !== null,
  );
  const ends = [edges[0], edges.at(-1), ...marks.map(([, at]) => at)];
  const [left, right] = [Math.min(...ends), Math.max(...ends)];
  const room = (right - left) / 20;
  const bars = { type: "bar", x, y: counts, width: edges[1] - edges[0], hoverinfo: "x+y" };
  const curve = { x, y: expected ?? [], mode: "lines", hoverinfo: "skip" };
  return {
    data: [
      { ...bars, marker: { color: LIGHT, line: { color: "#fff", width: 0.5 } } },
      { ...curve, line: { color: COLOURS.reading, width: 1.5 } },
    ],
    layout: {
      margin: { l: 44, r: 12, t: 20, b: 24 },
      xaxis: { range: [left - room, right + room], zeroline: false },
      yaxis: { gridcolor: COLOURS.grid, rangemode: "tozero" },
      shapes: marks.map(([name, at]) => ({
        ...{ type: "line", x0: at, x1: at, y0: 0, y1: 1, yref: "paper" },
        line: { color: COLOURS.ink, width: 1, dash: name === "Target" ? "dot" : "dash" },
      })),
      annotations: marks.map(([text, at]) => ({
        ...{ text, x: at, y: 1, yref: "paper", yanchor: "bottom", showarrow: false },
      })),
    },
  };
}

/** A bar for each of `rows`, with a part for each stage in flow order. */
export function varianceFigure(rows, names) {
  const parts = rows.flatMap((row, y) => {
    let end = 0;
    return row.shares.map(({ stage, share }) => ({
      ...{ y, share, base: (end += share) - share, own: stage === row.stage },
      text: `${literal(stage, 30)} ${Math.round(100 * share)}%`,
    }));
  });
  const each = (key) => parts.map((part) => part[key]);
  const bars = {
    ...{ type: "bar", orientation: "h", x: each("share"), y: each("y"), base: each("base") },
    ...{ text: each("text"), hovertext: each("text"), hoverinfo: "text" },
    ...{ textposition: "inside", insidetextanchor: "middle", textangle: 0, width: 0.75 },
    marker: {
      color: parts.map(({ own }) => (own ? LIGHT : COLOURS.reading)),
      line: { color: "#fff", width: 1.5 },
    },
  };
  return {
    data: [bars],
    layout: {
      barmode: "overlay",
      uniformtext: { mode: "hide", minsize: 11 },
      margin: { l: 10, r: 24, t: 4, b: 24 },
      xaxis: { range: [0, 1], tickformat: ".0%" },
      yaxis: {
        ...{ range: [rows.length - 0.5, -0.5], zeroline: false, automargin: true },
        tickvals: rows.map((_, y) => y),
        ticktext: names.map((name) => `${literal(name, 40)} `),
      },
    },
  };
}
