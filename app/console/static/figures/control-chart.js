// One pane of a classical control chart. Points are evenly spaced, and labelled by position.

import { beside, moment, place, whole } from "../format.js";
import { COLOURS, literal } from "./plot.js";

const TICKS = 7;
const REACH = 2.5; // a point further out than so many bands is drawn at the edge

/** `order` has every position of the chart, so that its two panes line up. */
export function controlFigure({ points }, order, base, zones) {
  const each = (key) => points.map((point) => point[key]);
  const at = new Map(order.map((position, index) => [position, index]));
  const x = points.map(({ position }) => at.get(position));
  const [low, high] = [Math.min(...each("lcl")), Math.max(...each("ucl"))];
  const [band, newest] = [high - low || Infinity, points.at(-1)];
  const shown = (value) => Math.min(Math.max(value, low - REACH * band), high + REACH * band);
  const written = (value) => beside(value, (high - low) / 6);
  const level = (y, dash, color = COLOURS.ink) => ({
    ...{ x: [x[0] - 0.5, ...x, x.at(-1) + 0.5], y: [y[0], ...y, y.at(-1)] },
    ...{ mode: "lines", hoverinfo: "skip", line: { shape: "hvh", width: 1, dash, color } },
  });
  const zone = (sigmas) =>
    points.map(({ centre, lcl, ucl }) => {
      const sigma = Math.max(ucl - centre, centre - lcl) / 3;
      return Math.min(Math.max(centre + sigmas * sigma, lcl), ucl);
    });
  const told = (point) =>
    [
      written(point.value) + (point.n > 1 ? ` (n = ${point.n})` : ""),
      point.subgroup && `subgroup ${literal(point.subgroup)}`,
      literal(place(point)),
      point.time && moment(point.time),
      point.rules.length && `breaks rule ${point.rules.join(", ")}`,
    ]
      .filter(Boolean)
      .join("<br>");
  const trace = (chosen) => ({
    x: chosen.map(({ position }) => at.get(position)),
    y: chosen.map(({ value }) => shown(value)),
    hovertext: chosen.map(told),
    customdata: chosen.map(({ product, position }) => product ?? position),
    hoverinfo: "text",
  });
  const signals = points.filter(({ rules }) => rules.length);
  const inBase = order.flatMap((p, index) => (p >= base.first && p <= base.last ? [index] : []));
  const ticks = [...at.values()].filter((index) => index % Math.ceil(order.length / TICKS) === 0);
  return {
    data: [
      ...(zones ? [-2, -1, 1, 2] : []).map((k) => level(zone(k), "dot", COLOURS.expected)),
      level(each("lcl"), "dash"),
      level(each("ucl"), "dash"),
      level(each("centre"), "solid", COLOURS.faint),
      {
        ...trace(points),
        mode: points.length > 400 ? "lines" : "lines+markers",
        ...{ line: { color: COLOURS.reading, width: 1 }, marker: { size: 4 } },
      },
      {
        ...trace(signals),
        mode: signals.length > 60 ? "markers" : "markers+text",
        ...{ text: signals.map(({ rules }) => rules[0]), textposition: "top center" },
        ...{ textfont: { color: COLOURS.alarm }, cliponaxis: false },
        marker: { symbol: "diamond", size: 9, color: COLOURS.alarm },
      },
    ],
    layout: {
      margin: { l: 60, r: 110, t: 14, b: 24 },
      hovermode: "closest",
      xaxis: {
        ...{ range: [-0.5, order.length - 0.5], showgrid: false, zeroline: false },
        ...{ tickvals: ticks, ticktext: ticks.map((index) => whole(order[index])) },
      },
      yaxis: { showgrid: false, zeroline: false },
      shapes: inBase.slice(0, 1).map((first) => ({
        ...{ type: "rect", x0: first - 0.5, x1: inBase.at(-1) + 0.5, y0: 0, y1: 1, yref: "paper" },
        ...{ fillcolor: COLOURS.band, line: { width: 0 }, layer: "below" },
      })),
      annotations: Object.entries({ LCL: "lcl", CL: "centre", UCL: "ucl" }).map(([name, key]) => ({
        ...{ text: `${name} ${written(newest[key])}`, y: newest[key], showarrow: false },
        ...{ x: 1, xref: "paper", xanchor: "left" },
      })),
    },
  };
}
