// A period's capability, with its report and its export. It is worked out once, and not followed.

import { get, path, withQuery } from "../api.js";
import { field, fill, h, panel, quiet, select } from "../dom.js";
import { links } from "../links.js";
import { capabilityTable, histograms, varianceSources } from "../views/capability.js";
import * as study from "../views/study.js";

export function capabilityPage({ name, query }) {
  const [controls, results] = [h("div"), h("div", quiet("Working it out…"))];
  const period = study.period(query);
  let shown = false;

  async function refresh() {
    if (shown) return;
    if (!controls.hasChildNodes()) fill(controls, form(await get(path`v1/lines/${name}`), query));
    const address = path`v1/lines/${name}/capability`;
    const found = await study.answer(get(address, { ...query, ...period }));
    shown = true;
    results.replaceChildren(h("div", files(name, period), sections(found)));
  }

  return {
    title: `Capability of ${name}`,
    node: h("div", study.studyHeading(name, "Capability"), controls, results),
    refresh,
  };
}

function form({ name, definition }, query) {
  const labels = study.labelsOf(definition);
  const groups = [
    ["", definition.variant_field ? "Variant only" : "Nothing"],
    ...study.named(labels),
  ];
  return study.choices(
    (chosen) => links.capability(name, chosen),
    study.periodFields(query),
    labels.length > 0 && field("Group by", select({ name: "by" }, groups, query.by ?? "")),
  );
}

function files(name, period) {
  const address = (file) => withQuery(path`v1/lines/${name}/${file}`, period);
  return h(
    "section.panel.buttons",
    h("a.button", { href: address("report"), target: "_blank" }, "Open the period's report"),
    h("a.button", { href: address("report"), download: true }, "Save the report"),
    h("a.button", { href: address("products"), download: true }, "Export a row per product"),
  );
}

function sections({ problem, capability, variance }) {
  if (problem) return h("p.remark", `◆ No table: ${problem}.`);
  const none = "No measurement with lsl or usl in the line's definition has a reading then.";
  return [
    panel("Indices", capability.length ? capabilityTable(capability) : quiet(none)),
    capability.some((row) => row.histogram) && panel("Histograms", histograms(capability)),
    variance.length > 0 && panel("Where the variance comes from", varianceSources(variance)),
  ];
}
