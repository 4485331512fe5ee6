// Typing in a subgroup, at a station with no gateway. It is checked before it is stored.

import { Refusal, get, now, path, send } from "../api.js";
import { field, fill, h, quiet, select, table } from "../dom.js";
import { beside, counted, isOutside, limitsFor, specification } from "../format.js";
import { links } from "../links.js";
import { submitting } from "../views/dialog.js";
import * as study from "../views/study.js";
import { CHARTS } from "./control-chart.js";

const MOST_PARTS = 50;
const VERDICTS = [
  ["", ""],
  ["1", "pass"],
  ["0", "fail"],
];

export function entryPage({ name, query }) {
  const [controls, sheet] = [h("div"), h("div")];

  async function refresh() {
    if (controls.hasChildNodes()) return;
    const line = await get(path`v1/lines/${name}`);
    const { stages, subgroup } = line.definition;
    const stage = stages.find((each) => each.name === query.stage) ?? stages[0];
    const gauged = stage.measurements.some(({ type }) => type === "continuous");
    const usual = gauged && subgroup ? (subgroup.size ?? 5) : 1;
    const parts = Math.min(Math.max(Math.floor(query.parts) || usual, 1), MOST_PARTS);
    const names = study.named(stages.map((each) => each.name));
    const count = { name: "parts", type: "number", min: 1, max: MOST_PARTS, value: query.parts };
    const chooser = study.choices(
      (chosen) => links.entry(name, chosen),
      field("Stage", select({ name: "stage" }, names, stage.name)),
      field("Rows", h("input", { ...count, placeholder: usual })),
    );
    fill(controls, chooser);
    sheet.replaceChildren(new Sheet(line, stage, parts).node);
  }

  return {
    title: `Readings for ${name}`,
    node: h("div", study.studyHeading(name, "Type in readings"), controls, sheet),
    refresh,
  };
}

/** The first press checks. The second, with nothing changed, stores. */
class Sheet {
  #line;
  #stage;
  #parts;
  #checked = null;
  #outcome = h("div", { role: "status" });
  #complaint = h("p.complaint", { role: "alert" });
  #button = h("button.primary", { type: "submit" }, "Check");

  constructor(line, stage, parts) {
    this.#line = line;
    this.#stage = stage;
    this.#parts = Array.from({ length: parts }, (_, index) => index + 1);
    const { definition, variants } = line;
    const text = (name, more) => h("input", { name, maxlength: 200, autocomplete: "off", ...more });
    const known = h(
      "datalist",
      { id: "variants" },
      Object.keys(variants).map((value) => h("option", { value })),
    );
    const label = (name) => {
      const isSubgroup = name === definition.subgroup?.field;
      return field(
        name,
        text(`label ${name}`, isSubgroup && { placeholder: "by default, the time" }),
      );
    };
    const cell = (part, { name, type }) => {
      const own = { name: `${part} ${name}`, "aria-label": `${name}, row ${part}` };
      return type === "pass_fail"
        ? select(own, VERDICTS)
        : text("", { ...own, inputmode: "decimal" });
    };
    const rows = this.#parts.map((part) => [
      text(`product ${part}`, { "aria-label": `Product, row ${part}` }),
      ...stage.measurements.map((measurement) => cell(part, measurement)),
    ]);
    const headings = stage.measurements.map(
      ({ name, unit }) => ` ${name}${unit ? ` (${unit})` : ""}`,
    );
    this.node = h(
      "form.panel",
      {
        onsubmit: (event) => submitting(event, this.#complaint, (given) => this.#press(given)),
        oninput: () => this.#reset(),
      },
      h(
        "div.fields",
        definition.variant_field &&
          field("Variant", [text("variant", { list: "variants", required: true }), known]),
        study.labelsOf(definition).map(label),
      ),
      table(["Product, if it has an id", ...headings], rows),
      this.#outcome,
      this.#complaint,
      h("div.buttons", this.#button),
    );
  }

  #reset(...told) {
    this.#checked = null;
    fill(this.#button, "Check");
    fill(this.#outcome, told);
  }

  async #press(given) {
    if (this.#checked) return this.#store();
    const rows = this.#rows(given);
    const checks = await Promise.all(this.#stage.measurements.map((m) => this.#check(m, rows)));
    if (JSON.stringify(given) !== JSON.stringify(this.#given())) return;
    this.#reset(checks);
    this.#checked = rows;
    fill(this.#button, `Store ${counted(rows.length, "row")}`);
  }

  #given() {
    const entries = [...new FormData(this.node)].map(([name, value]) => [name, value.trim()]);
    return Object.fromEntries(entries.filter(([, value]) => value));
  }

  /** Each has its own time, so that equal readings are no duplicates, and a second sending is. */
  #rows(given) {
    const { definition } = this.#line;
    const [start, subgroup] = [now(), definition.subgroup?.field];
    const labels = Object.fromEntries([
      ...(subgroup ? [[subgroup, new Date(start).toJSON()]] : []),
      ...study
        .labelsOf(definition)
        .flatMap((n) => (given[`label ${n}`] ? [[n, given[`label ${n}`]]] : [])),
    ]);
    const rows = this.#parts.map((part) => ({
      ...{ product: given[`product ${part}`], variant: given.variant, labels },
      time: new Date(start + part).toJSON(),
      values: readings(this.#stage.measurements, (name) => given[`${part} ${name}`], part),
    }));
    const filled = rows.filter(({ values }) => Object.keys(values).length);
    if (!filled.length) throw new Refusal(422, "there is no reading yet");
    return filled;
  }

  async #check(measurement, rows) {
    const { name, type, sample_size_field: varies } = measurement;
    const trial = rows.map(({ values }) => values[name]).filter(Number.isFinite);
    if (!trial.length || type === "companion") return null;
    const { variant } = rows[0];
    const limits = limitsFor(measurement, variant);
    const faults = trial
      .filter((value) => isOutside(limits, value))
      .map((value) => `${value} is outside the specification, ${specification(limits)}`);
    const address = path`v1/lines/${this.#line.name}/control-chart`;
    const chart = await study.answer(get(address, { measurement: name, variant, trial, limit: 1 }));
    if (!chart.problem) faults.push(...brokenRules(chart));
    const size = this.#line.definition.subgroup?.size;
    if (size && type === "continuous" && trial.length % size)
      faults.push(`subgroups have ${size} readings, so ${trial.length} would shift all later ones`);
    if (faults.length) return faults.map((fault) => h("p.remark", `◆ ${name}: ${fault}.`));
    const passed = [
      (limits.lsl ?? limits.usl ?? null) !== null && "within the specification",
      chart.problem ? `not checked against control limits${varies ? "" : " yet"}` : "in control",
    ];
    return quiet(`${name}: ${passed.filter(Boolean).join(", and ")}.`);
  }

  async #store() {
    const { name } = this.#line;
    const reply = await send("POST", path`console/lines/${name}/readings`, this.#checked);
    const refused = reply.rejected.map(({ row, reason }) => `Row ${row} was not stored: ${reason}`);
    for (const cell of this.node.querySelectorAll("td input, td select")) cell.value = "";
    this.node.elements
      .namedItem(`label ${this.#line.definition.subgroup?.field}`)
      ?.setRangeText("", 0, 200);
    this.#reset(
      h("p", h("strong", `Stored ${counted(reply.accepted + reply.duplicates, "row")}.`)),
      [...refused, ...reply.warnings].map((text) => h("p.remark", `◆ ${text}`)),
      reply.alarms.map((id) => h("p", h("a.named", { href: links.alarm(id) }, `▲ Alarm ${id}`))),
    );
    this.node.querySelector("td input").focus();
  }
}

/** One row's readings. A decimal comma is as good as a point. */
function readings(measurements, typed, row) {
  const given = measurements.filter(({ name }) => typed(name));
  const refuse = (name, why) => {
    throw new Refusal(422, `row ${row}, ${name}: ${why}`);
  };
  const number = ({ name }) => {
    const value = /^[\d.,eE+-]+$/.test(typed(name)) ? Number(typed(name).replace(",", ".")) : NaN;
    return Math.abs(value) <= 1e100
      ? value
      : refuse(name, `cannot read "${typed(name)}" as a number`);
  };
  const values = Object.fromEntries(given.map((each) => [each.name, number(each)]));
  for (const { name, type, sample_size: fixed, sample_size_field: varies } of given) {
    if (!["defectives", "defects"].includes(type)) continue;
    const size = varies ? values[varies] : fixed;
    if (!Number.isInteger(values[name]) || values[name] < 0) refuse(name, "a count is 0, 1, 2, …");
    if (varies && !(size > 0)) refuse(name, `it needs ${varies}`);
    if (type === "defectives" && values[name] > size) refuse(name, `only ${size} were inspected`);
  }
  return values;
}

function brokenRules(chart) {
  return [chart, chart.spread].flatMap((pane, index) =>
    (pane?.points ?? [])
      .filter(({ position }) => position === null)
      .flatMap(({ value, lcl, ucl, rules }) => {
        const [shown, low, high] = [value, lcl, ucl].map((each) => beside(each, (ucl - lcl) / 6));
        const what = `${CHARTS[chart.chart][index + 1].toLowerCase()} ${shown}`;
        return rules.map((rule) =>
          rule === 1
            ? `${what} is beyond the control limits, ${low} to ${high}`
            : `${what} makes ${chart.rules[rule]}`,
        );
      }),
  );
}
