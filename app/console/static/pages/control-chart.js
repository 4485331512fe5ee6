// Any measurement on a classical control chart. The choices are in the address.

import { get, path } from "../api.js";
import { field, fill, h, panel, quiet, select, table } from "../dom.js";
import { controlFigure } from "../figures/control-chart.js";
import { Plot } from "../figures/plot.js";
import { beside, counted, moment, whole } from "../format.js";
import { links } from "../links.js";
import * as study from "../views/study.js";

/** Each chart's name, and those of what its panes show. */
export const CHARTS = {
  "xbar-r": ["X-bar/R", "Mean", "Range"],
  "xbar-s": ["X-bar/S", "Mean", "Standard deviation"],
  "i-mr": ["I-MR", "Reading", "Moving range"],
  p: ["p", "Share defective"],
  np: ["np", "Defectives"],
  c: ["c", "Defects"],
  u: ["u", "Defects per unit"],
};
const RULES = [
  "beyond 3σ",
  "9 on one side",
  "6 rising or falling",
  "14 up and down",
  "2 of 3 beyond 2σ",
  "4 of 5 beyond 1σ",
  "15 within 1σ",
  "8 beyond 1σ",
];
const POINTS = [50, 125, 500, 2000];
const LISTED_SIGNALS = 30;

export function controlChartPage({ name, query }) {
  const [controls, caption, signals] = [h("div"), h("div"), h("div")];
  const onProduct = (product) => (location.hash = links.product(name, product));
  const panes = ["level", "spread"].map((look) => {
    const [title, plot] = [
      h("figcaption"),
      new Plot(`Control chart: ${look}`, look, { onProduct }),
    ];
    return { title, plot, node: h("figure", { hidden: true }, title, plot.node) };
  });
  let drawn = null;

  async function refresh() {
    const line = await get(path`v1/lines/${name}`);
    const measurement = query.measurement ?? study.measurementsOf(line.definition)[0].name;
    const asked = { limit: POINTS[1], ...query, measurement };
    if (!controls.hasChildNodes()) fill(controls, form(line, asked));
    const stamp = [line.position, line.definition_version, line.baseline?.version].join();
    if (stamp === drawn) return;
    const address = path`v1/lines/${name}/control-chart`;
    show(await study.answer(get(address, { ...asked, ...study.period(query) })));
    drawn = stamp;
  }

  function show(chart) {
    const parts = chart.problem ? [] : [chart, chart.spread];
    fill(caption, chart.problem ? h("p.remark", `◆ No chart: ${chart.problem}.`) : about(chart));
    fill(signals, !chart.problem && signalTable(name, chart));
    panes.forEach(({ title, plot, node }, index) => {
      node.hidden = !parts[index]?.points.length;
      if (node.hidden) return;
      const order = chart.points.map(({ position }) => position);
      const zones = !index && Object.keys(chart.rules).some((rule) => rule >= 5);
      fill(title, h("strong", CHARTS[chart.chart][index + 1]), h("span.quiet", chart.unit));
      plot.draw(() => controlFigure(parts[index], order, chart.base, zones));
    });
  }

  const figures = h("section.panel", caption, ...panes.map(({ node }) => node));
  return {
    title: `Control charts of ${name}`,
    node: h("div", study.studyHeading(name, "Control charts"), controls, figures, signals),
    refresh,
  };
}

function form({ name, definition, variants }, asked) {
  const choose = (key, options) => select({ name: key }, options, String(asked[key] ?? ""));
  const number = (key, min, placeholder) =>
    h("input", { name: key, type: "number", min, placeholder, value: asked[key] });
  const check = (key, value, text) => {
    const checked = asked[key]?.split(",").includes(value);
    return h("label.check", h("input", { type: "checkbox", name: key, value, checked }), text);
  };
  const names = study.measurementsOf(definition).map((measurement) => measurement.name);
  const charts = Object.entries(CHARTS).map(([key, [title]]) => [key, title]);
  const [label] = study.labelsOf(definition);
  const isChosen = (key) => key in asked;
  return study.choices(
    (chosen) => links.controlChart(name, chosen),
    field("Measurement", choose("measurement", study.named(names))),
    definition.variant_field &&
      field(
        "Variant",
        choose("variant", [
          ["", "The latest"],
          ...study.named(Object.keys(variants).filter(Boolean)),
        ]),
      ),
    field("Chart", choose("chart", [["", "The usual one"], ...charts])),
    field("Points", choose("limit", study.named(POINTS.map(String)))),
    study.periodFields(asked),
    h(
      "details.wide",
      { open: ["rules", "laney", "size", "label", "base_first", "base_last"].some(isChosen) },
      h("summary", "Rules, subgroups and limits"),
      h(
        "div.fields",
        field("Subgroup size", number("size", 2, "the line's")),
        field("Limits from position", number("base_first", 1, "the baseline's")),
        field("to position", number("base_last", 1, "the baseline's")),
        label &&
          field(
            "Only",
            h("input", { name: "label", value: asked.label, placeholder: `${label}:…` }),
          ),
        check("laney", "true", "Laney's correction, for counts"),
      ),
      h(
        "div.fields",
        RULES.map((text, index) => check("rules", String(index + 1), `${index + 1}: ${text}`)),
      ),
    ),
  );
}

function about({ measurement, variant, chart, base, laney, notes, subgroup, rules }) {
  const parts = [
    subgroup &&
      (subgroup.size ? `Subgroups of ${subgroup.size}` : `Subgroups by ${subgroup.field}`),
    `Limits from positions ${whole(base.first)} to ${whole(base.last)}, shaded where shown`,
    laney !== null && `Laney's correction is ${laney.toFixed(2)}`,
    `Rules applied: ${Object.keys(rules).join(", ")}`,
  ];
  return [
    h("h2", `${measurement}${variant ? `, variant ${variant}` : ""}: ${CHARTS[chart][0]} chart`),
    quiet(`${parts.filter(Boolean).join(". ")}.`),
    notes.map((note) => h("p.remark", `◆ ${note}`)),
  ];
}

function signalTable(line, chart) {
  const found = [chart, chart.spread].flatMap((pane, index) =>
    (pane?.points ?? [])
      .filter(({ rules }) => rules.length)
      .map((point) => ({ ...point, shows: CHARTS[chart.chart][index + 1] })),
  );
  if (!found.length) return panel("Signals", quiet("No point shown breaks a rule."));
  found.sort((a, b) => b.position - a.position);
  const row = ({ position, product, subgroup, time, shows, value, lcl, ucl, rules }) => [
    whole(position),
    subgroup ?? (product ? h("a", { href: links.product(line, product) }, product) : "–"),
    moment(time),
    `${shows} ${beside(value, (ucl - lcl) / 6)}`,
    rules.map((rule) => `${rule}: ${chart.rules[rule] ?? "beyond the control limits"}`).join("; "),
  ];
  const headings = [">Position", chart.subgroup?.field ?? "Product", "Time", "Point", "*Rule"];
  return panel(
    counted(found.length, "signal"),
    table(headings, found.slice(0, LISTED_SIGNALS).map(row)),
    found.length > LISTED_SIGNALS && quiet(`These are the newest ${LISTED_SIGNALS}.`),
  );
}
