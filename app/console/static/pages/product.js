// One product's readings at every stage, or those of one arrival that names no product.

import { get, path } from "../api.js";
import { fill, h, panel, quiet, table } from "../dom.js";
import { counted, isOutside, limitsFor, moment, reading, specification, whole } from "../format.js";
import { links } from "../links.js";
import { may } from "../session.js";
import { alarmTable } from "../views/alarm-table.js";
import { correctionButton, correctionNotes } from "../views/corrections.js";
import { productSearch, trail } from "../views/line-heading.js";

const SHOWN_ARRIVALS = 50;

export function productPage({ name, product, position, query, again }) {
  const title = position ? `Arrival ${position}` : `${query.field ?? "Product"} ${product}`;
  const chosen = position ? { first: position, last: position } : { product };
  const body = h("div");

  async function refresh() {
    // The listing answers 200 for an unknown product, and takes any id as a parameter, ".." too.
    const [line, { arrivals: known }, { alarms }] = await Promise.all([
      get(path`v1/lines/${name}`),
      get(path`v1/lines/${name}/measurements`, { ...chosen, limit: 1000 }),
      position ? { alarms: [] } : get("v1/alarms", { line: name, product, sort: "time" }),
    ]);
    if (!known.length) {
      const { spellings } = position
        ? { spellings: [] }
        : await get(path`console/lines/${name}/spellings`, { product });
      const hrefs = spellings.map((each) => links.product(name, each, query.field));
      if (hrefs.length === 1 && body.isConnected) return location.replace(hrefs[0]);
      return fill(
        body,
        h(
          "section.panel",
          quiet("This line has no arrival of that product."),
          spellings.map((each, index) => h("p", h("a", { href: hrefs[index] }, each))),
        ),
      );
    }
    const hasJoins = line.definition.stages.some(({ joins }) => joins.length);
    const record =
      !position && (hasJoins || known.length === 1000)
        ? await get(path`v1/lines/${name}/products/${product}`, { field: query.field })
        : { arrivals: known, components: [], assemblies: [] };
    const { arrivals, components } = record;
    const withComponents = [...components.flatMap((part) => part.arrivals), ...arrivals];
    fill(
      body,
      alarms.length > 0 &&
        panel(
          `A suspect of ${counted(alarms.length, "alarm")}`,
          alarmTable(alarms, ({ id }) => links.alarm(id)),
        ),
      origins(name, record, hasJoins),
      panel(
        "Latest readings",
        table(
          ["Stage", "Measurement", ">Reading", "Specification", "Measured"],
          readings(line.definition, withComponents, alarms),
        ),
      ),
      panel(
        counted(arrivals.length, "arrival"),
        table(
          [">Position", "Time", "Variant and labels", "Readings", ""],
          arrivals.slice(-SHOWN_ARRIVALS).map((each) => arrivalRow(name, each, again)),
        ),
      ),
    );
  }

  const heading = h("div.heading", h("h1", title), productSearch(name));
  return { title, node: h("div", trail(name), heading, body), refresh };
}

/** What the product went through, what it holds, and what holds it. */
function origins(line, { field, arrivals, components, assemblies }, hasJoins) {
  const parts = new Set([field, ...components.map((part) => part.field)]);
  const labels = new Map(arrivals.flatMap((arrival) => Object.entries(arrival.labels)));
  const linked = (serials) =>
    serials.map(({ field, product }, index) => [
      index > 0 && ", ",
      h("a", { href: links.product(line, product, field) }, `${field} ${product}`),
    ]);
  const facts = [
    hasJoins && field && ["Kind", field],
    components.length > 0 && ["Holds", linked(components)],
    assemblies.length > 0 && ["Built into", linked(assemblies)],
    ...[...labels].filter(([label]) => !parts.has(label)),
  ].filter(Boolean);
  const fact = ([term, text]) => h("div", h("dt", term), h("dd", text));
  return facts.length > 0 && h("section.panel", h("dl.facts", facts.map(fact)));
}

function readings(definition, arrivals, alarms) {
  const named = new Set(alarms.flatMap(({ findings }) => findings.map((each) => each.measurement)));
  return definition.stages.flatMap((stage) =>
    stage.measurements.map((measurement, index) => {
      const latest = arrivals.findLast(({ values }) => Object.hasOwn(values, measurement.name));
      const value = latest ? latest.values[measurement.name] : null;
      const limits = limitsFor(measurement, latest?.variant);
      const bad = isOutside(limits, value) || (measurement.type === "pass_fail" && value === 0);
      return [
        index === 0 && h("strong", stage.name),
        [measurement.name, named.has(measurement.name) && h("span.named", "▲ in the alarm")],
        bad
          ? h("span.badge.notice", `◆ ${reading(measurement, value)}`)
          : reading(measurement, value),
        specification(limits),
        latest ? h("span.unbroken", moment(latest.time ?? latest.received)) : "no reading",
      ];
    }),
  );
}

function arrivalRow(line, arrival, again) {
  const { position, time, received, variant, labels, values } = arrival;
  const pairs = Object.entries(values).map(([name, value]) => `${name} ${value}`);
  return [
    h(
      "a",
      {
        href: links.line(line, { last: position + 50, count: 100 }),
        title: "Show on the line's charts",
      },
      whole(position),
    ),
    h("span.unbroken", moment(time ?? received)),
    [variant, ...Object.entries(labels).map((pair) => pair.join(" "))].filter(Boolean).join(", ") ||
      "–",
    [
      pairs.length > 8
        ? h("details", h("summary", counted(pairs.length, "reading")), pairs.join(", "))
        : pairs.join(", "),
      correctionNotes(arrival),
    ],
    may("operate") && correctionButton(line, arrival, again),
  ];
}
