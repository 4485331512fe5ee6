// One measurement: its readings against their limits, and below them the chart's statistic.

import { moment, number, place, reading } from "../format.js";
import { box, milestoneMarks, productAxis, topLabels, uprights } from "./marks.js";
import { COLOURS, HUES, literal } from "./plot.js";

const TOP_LEVEL = 2; // a statistic can reach a hundred times its limit; the hover text has it
const MOST_MARKERS = 120;
const MOST_STRAY_LABELS = 4;
const UPRIGHT = {
  fixedrange: true,
  zeroline: false,
  gridcolor: COLOURS.grid,
  ticklabelstandoff: 4,
};
const PASS_FAIL = { tickvals: [0, 1], ticktext: ["fail", "pass"], range: [-0.2, 1.2] };

export function measurementFigure(measurement, picture, width) {
  const { series } = measurement;
  const range = [picture.first - 0.5, picture.last + 0.5];
  const faults = faultsOf(measurement.name, picture);
  const points = pointsOf(measurement, faults);
  const marks = marksOf(faults, picture.milestones);
  const limits = limitsOf(measurement);
  const dashed = { color: COLOURS.ink, width: 1.2, dash: "dash" };
  return {
    data: [
      ...forecast(series),
      ...limits.map(([, value]) => plain(range, [value, value], dashed)),
      ...readings(measurement, points),
      ...statistic(series, faults),
    ],
    layout: {
      margin: { l: 56, r: limits.length ? 34 : 10, t: 20, b: 24 },
      hovermode: "closest",
      hoverdistance: 60,
      xaxis: { ...productAxis(series.positions, series, range, width), anchor: "y2" },
      yaxis: {
        ...UPRIGHT,
        domain: [0.25, 1],
        range: [series.scale.low, series.scale.high],
        nticks: 6,
        exponentformat: "e",
        minexponent: 6,
        automargin: true,
        ...(measurement.type === "pass_fail" && PASS_FAIL),
      },
      yaxis2: {
        ...UPRIGHT,
        domain: [0, 0.2],
        range: [0, 1.05 * TOP_LEVEL],
        tickvals: [1],
        ticktext: ["limit"],
        gridcolor: COLOURS.faint,
      },
      shapes: marks.shapes,
      annotations: [
        ...topLabels(marks.labels, range, width),
        ...limits.map(([text, y]) => note(text, { y, x: 1, xref: "paper", xanchor: "left" })),
        ...strayLabels(points, range),
        ...(series.readings ? [] : [note("no readings here", { xref: "paper", yref: "paper" })]),
      ],
    },
  };
}

function faultsOf(name, { alarms, last }) {
  return alarms.flatMap(({ faults, opened }) =>
    faults
      .filter(({ measurement }) => measurement === name)
      .map(({ onset, ended, mild }) => ({ onset, opened, end: ended ?? last, mild })),
  );
}

function colourOf({ mild }) {
  return mild ? COLOURS.low : COLOURS.alarm;
}

/** A reading that is off the scale is drawn at its edge, and `stray` says at which. */
function pointsOf(measurement, faults) {
  const { positions, values, origins, scale } = measurement.series;
  const inset = 0.03 * (scale.high - scale.low);
  return positions.map((x, index) => {
    const value = values[index] - (origins?.[index] ?? 0);
    const stray = (value > scale.high) - (value < scale.low);
    return {
      x,
      y: [scale.low + inset, value, scale.high - inset][stray + 1],
      value,
      stray,
      faulty: faults.some(({ onset, end, mild }) => !mild && x >= onset && x <= end),
      outside: measurement.series.outside[index],
    };
  });
}

function marksOf(faults, milestones) {
  const restarts = milestoneMarks(
    milestones.map(({ position, label }) => ({ x: position + 0.5, label })),
  );
  const onsets = faults.map((fault) => ({
    x: fault.onset - 0.5,
    text: "onset",
    colour: colourOf(fault),
  }));
  const shaded = (mild, fillcolor) => {
    const own = faults.filter((fault) => fault.mild === mild);
    const path = own.map(({ onset, end }) => box(onset - 0.5, end + 0.5, 0, 1)).join("");
    const dashed = { color: colourOf({ mild }), width: 1, dash: "4px,3px" };
    return [
      ...(path ? [{ type: "path", path, yref: "paper", fillcolor, line: { width: 0 } }] : []),
      ...uprights(
        own.map(({ onset }) => onset - 0.5),
        dashed,
      ),
    ];
  };
  return {
    shapes: [
      ...shaded(true, COLOURS.lowWash),
      ...shaded(false, COLOURS.alarmWash),
      ...restarts.shapes,
    ],
    labels: [...onsets.reverse(), ...restarts.labels],
  };
}

function limitsOf({ lsl, usl }) {
  return Object.entries({ LSL: lsl, USL: usl }).filter(([, value]) => value !== null);
}

function plain(x, y, line, more) {
  return { x, y, mode: "lines", line, hoverinfo: "skip", ...more };
}

function note(text, more) {
  return { text, showarrow: false, ...more };
}

/** The band has a closed outline for each charted run, so as not to bridge a time of learning. */
function forecast({ positions, expected, origins, margin, levels, scale, possible }) {
  const [least, most] = [possible[0] ?? -Infinity, possible[1] ?? Infinity];
  const at = (index, off = 0) =>
    Math.min(Math.max(expected[index] + off, least), most) - (origins?.[index] ?? 0);
  const runs = [[]];
  positions.forEach((_, index) => {
    if (expected[index] !== null) runs.at(-1).push(index);
    else if (levels[index] === null && runs.at(-1).length) runs.push([]);
  });
  const along = (value) => runs.flatMap((run) => [...run.map(value), null]);
  const around = (edge) =>
    runs.flatMap((run) => {
      const known = run.filter((index) => margin[index] !== null);
      return [...known.map((i) => edge(i, 1)), ...known.map((i) => edge(i, -1)).reverse(), null];
    });
  const band = plain(
    around((i) => positions[i]),
    around((i, side) => at(i, side * margin[i])),
    { width: 0 },
    { fill: "toself", fillcolor: COLOURS.band, visible: scale.has_band },
  );
  return [
    band,
    plain(
      along((i) => positions[i]),
      along((i) => at(i)),
      { color: COLOURS.expected, width: 1 },
    ),
  ];
}

function readings(measurement, points) {
  const joined = points.length <= MOST_MARKERS ? "lines+markers" : "lines";
  const mode = measurement.type === "pass_fail" ? "markers" : joined;
  const look = (color, width) => ({ mode, line: { color, width }, marker: { color, size: 4 } });
  const hues = measurement.series.hues?.map((hue) => HUES[hue] ?? COLOURS.expected);
  const x = points.map((point) => point.x);
  const strays = points.filter(({ stray }) => stray);
  return [
    {
      x,
      y: points.map(({ y }) => y),
      ...(hues ? { mode: "markers", marker: { color: hues, size: 5 } } : look(COLOURS.reading, 1)),
      customdata: measurement.series.products.map(
        (product, index) => product ?? measurement.series.positions[index],
      ),
      text: points.map((_, index) => told(measurement, index)),
      hoverinfo: "text",
    },
    {
      x,
      y: points.map(({ y, faulty }) => (faulty ? y : null)),
      ...look(COLOURS.alarm, 1.5),
      visible: !hues,
      hoverinfo: "skip",
    },
    dots(
      points.filter(({ outside }) => outside),
      { color: COLOURS.notice, size: 9, symbol: "diamond-open" },
    ),
    dots(strays, {
      color: strays.map(({ faulty }) => (faulty ? COLOURS.alarm : COLOURS.reading)),
      symbol: "circle-open",
      size: 7,
    }),
  ];
}

function told(measurement, index) {
  const { positions, products, times, values, expected, levels, labels } = measurement.series;
  const lines = [
    reading(measurement, values[index]),
    place({ position: positions[index], product: products[index] }),
    products[index] && `position ${positions[index]}`,
    times[index] && moment(times[index]),
    ...Object.entries(labels).map(([name, texts]) => texts[index] && `${name} ${texts[index]}`),
    expected[index] !== null && `expected ${number(expected[index])}`,
    levels[index] !== null && `statistic at ${Math.round(100 * levels[index])}% of its limit`,
  ];
  return lines
    .filter(Boolean)
    .map((text) => literal(text))
    .join("<br>");
}

function dots(points, marker, more) {
  const [x, y] = [points.map((point) => point.x), points.map((point) => point.y)];
  return { x, y, mode: "markers", marker, hoverinfo: "skip", ...more };
}

/** The values of the furthest readings off the scale, as far as there is room. */
function strayLabels(points, [first, last]) {
  const strays = points.filter(({ stray }) => stray);
  strays.sort((a, b) => Math.abs(b.value - b.y) - Math.abs(a.value - a.y));
  const kept = [];
  for (const point of strays) {
    const crowds = (other) =>
      other.stray === point.stray && Math.abs(other.x - point.x) < 0.22 * (last - first);
    if (kept.length < MOST_STRAY_LABELS && !kept.some(crowds)) kept.push(point);
  }
  return kept.map(({ x, y, value, stray }) =>
    note(`${stray > 0 ? "↑" : "↓"} ${number(value, 4)}`, {
      x,
      y,
      xanchor: x - first > 0.2 * (last - first) ? "right" : "left",
      xshift: x - first > 0.2 * (last - first) ? -4 : 4,
      yanchor: stray > 0 ? "top" : "bottom",
      bgcolor: "rgba(255, 255, 255, 0.85)",
    }),
  );
}

function statistic({ positions, levels }, faults) {
  const runs = [[]];
  levels.forEach((level, index) => {
    if (level !== null) runs.at(-1).push([positions[index], Math.min(level, TOP_LEVEL)]);
    else if (runs.at(-1).length) runs.push([]);
  });
  const outline = runs
    .filter((run) => run.length)
    .flatMap((run) => [[run[0][0], 0], ...run, [run.at(-1)[0], 0], [null, null]]);
  const area = { yaxis: "y2", fill: "toself", fillcolor: COLOURS.statistic };
  const opened = faults
    .filter(({ opened, onset }) => opened >= onset)
    .map((fault) => ({ x: fault.opened, y: 1, colour: colourOf(fault) }));
  return [
    plain(
      outline.map(([x]) => x),
      outline.map(([, y]) => y),
      { width: 0 },
      area,
    ),
    dots(
      opened,
      { color: opened.map(({ colour }) => colour), size: 12, symbol: "triangle-up" },
      { yaxis: "y2" },
    ),
  ];
}
