// A file's columns with the role of each, and the part of a line definition that they make.

import { Refusal } from "../api.js";
import { h, select, table } from "../dom.js";

const MEASURED = [
  ["continuous", "Measurement"],
  ["pass_fail", "Pass or fail"],
  ["defectives", "Count of defectives"],
  ["defects", "Count of defects"],
];
const NAMING = [
  ["product_field", "Product"],
  ["time_field", "Time"],
  ["variant_field", "Part type"],
  ["label_fields", "Label"],
  ["subgroup", "Subgroup"],
];
const OF_A_STAGE = [
  ["stream_field", "Machine or cavity"],
  ["lot_field", "Lot"],
  ["tool_field", "Tool"],
  ["stage_product", "Product at one stage"],
];
const OF_A_MEASUREMENT = [
  ["setpoint_field", "Set-point"],
  ["sample_size_field", "Sample size"],
];
const HEADINGS = ["Use", "Column", "Role", "Belongs to", "Unit or size", "Lower limit", "Upper limit", "Order"]; // prettier-ignore
const ONLY_ONE = ["product_field", "variant_field", "subgroup"];

const among = (roles, row) => roles.some(([role]) => role === row.role.value);
const stageKey = (role) => (role === "stage_product" ? "product_field" : role);

export function columnRoles(draft) {
  const rows = [];
  const listing = table(HEADINGS, []);
  const body = listing.querySelector("tbody");
  drafted(draft).forEach(add);

  function add(column) {
    const row = controls(column);
    row.node = table(HEADINGS, [cells(row)]).querySelector("tbody tr");
    row.used.oninput = () => adapt(row);
    row.role.oninput = () => choose(row);
    rows.push(row);
    body.append(row.node);
    adapt(row);
    return row;
  }

  function adder() {
    const input = h("input", { "aria-label": "New column", placeholder: "Name", maxlength: 200 });
    const onclick = () => {
      const name = input.value.trim();
      if (!name) return input.focus();
      const stage = stageNames().at(-1);
      add({ name, column: name, role: "continuous", stage, examples: [] }).owner.select();
      input.value = "";
    };
    input.onkeydown = (event) => event.key !== "Enter" || (onclick(), false);
    return h("div.buttons", input, h("button", { type: "button", onclick }, "Add a column"));
  }

  function cells(row) {
    const mover = (by, symbol, way) =>
      h(
        "button",
        {
          type: "button",
          "aria-label": `Move ${row.name} ${way}`,
          onclick: (event) => move(row, by, event.target),
        },
        symbol,
      );
    const about = [row.examples.join(" · "), row.reason && `left out: ${row.reason}`];
    if (row.measurement?.limits) about.push("has limits by part type");
    const name = draft.running && row.measurement ? row.newName : h("strong", row.name);
    return [
      row.used,
      [name, about.filter(Boolean).map((text) => h("div.quiet", text))],
      row.role,
      row.owner,
      [row.unit, row.size],
      row.lsl,
      row.usl,
      h("div.buttons.unbroken", mover(-1, "↑", "up"), mover(1, "↓", "down")),
    ];
  }

  function move(row, by, button) {
    const from = rows.indexOf(row);
    rows.splice(Math.max(from + by, 0), 0, ...rows.splice(from, 1));
    body.append(...rows.map(({ node }) => node));
    button.focus();
    listing.dispatchEvent(new Event("input", { bubbles: true }));
  }

  function choose(row) {
    row.used.checked = true;
    if (among(MEASURED, row) !== row.wasMeasured) row.owner.value = "";
    for (const other of ONLY_ONE.includes(row.role.value) ? rows : []) {
      if (other !== row && other.role.value === row.role.value) other.used.checked = false;
    }
    rows.forEach(adapt);
  }

  function adapt(row) {
    const [used, role, measured] = [row.used.checked, row.role.value, among(MEASURED, row)];
    const show = (control, wanted) => (control.hidden = !(used && wanted));
    show(row.owner, !among(NAMING, row));
    show(row.size, role === "defectives" || role === "defects");
    for (const control of [row.unit, row.lsl, row.usl]) show(control, role === "continuous");
    row.owner.placeholder = among(OF_A_STAGE, row) ? "every stage" : "";
    if (among(OF_A_MEASUREMENT, row)) row.owner.placeholder = "its measurement";
    if (measured && !row.owner.value) row.owner.value = row.stage ?? row.name;
    row.wasMeasured = measured;
  }

  const chosen = (roles) => rows.filter((row) => row.used.checked && among(roles, row));
  const named = (role) => chosen([[role]]).map((row) => row.column);
  const stageOf = (row) => row.owner.value.trim() || row.name;
  const stageNames = () => [...new Set(chosen(MEASURED).map(stageOf))];

  /** `decimal` settles a limit such as 1,234. */
  function keys(decimal) {
    if (!chosen(MEASURED).length) throw new Refusal(422, "choose at least one measurement");
    const stages = stageNames().map((name) => ({ name, measurements: [] }));
    for (const row of chosen(MEASURED)) {
      stages.find(({ name }) => name === stageOf(row)).measurements.push(measurement(row, decimal));
    }
    const measurements = stages.flatMap((stage) => stage.measurements);
    for (const row of chosen(OF_A_STAGE)) {
      const owners = row.owner.value.trim() ? ownersOf(row, stages, "stage") : stages;
      for (const stage of owners) stage[stageKey(row.role.value)] = row.column;
    }
    for (const row of chosen(OF_A_MEASUREMENT)) {
      for (const each of ownersOf(row, measurements, "measurement")) {
        each[row.role.value] = row.column;
        if (row.role.value === "sample_size_field") each.sample_size = null;
      }
    }
    const order = [draft.definition.time_field].flat();
    const place = (name) => (order.includes(name) ? order.indexOf(name) : order.length);
    const times = named("time_field");
    if (times.every((name) => order.includes(name))) times.sort((a, b) => place(a) - place(b));
    return {
      stages,
      product_field: named("product_field")[0],
      time_field: times.length > 1 ? times : times[0],
      variant_field: named("variant_field")[0],
      label_fields: named("label_fields"),
      subgroup: named("subgroup").map((field) => ({ field }))[0],
    };
  }

  return { node: [listing, draft.running && adder()], stageNames, keys };
}

/** One name, or several with commas between them. */
function ownersOf(row, candidates, what) {
  const text = row.owner.value.trim();
  const whole = candidates.filter(({ name }) => name === text);
  if (whole.length) return whole;
  return text.split(",").map((wanted) => {
    const found = candidates.find(({ name }) => name === wanted.trim());
    if (found) return found;
    const cause = wanted.trim() ? `there is no ${what} "${wanted.trim()}"` : `name its ${what}`;
    throw new Refusal(422, `"${row.name}": ${cause}`);
  });
}

function measurement(row, decimal) {
  const type = row.role.value;
  const { source, target, limits } = row.measurement ?? {};
  const name = row.newName.value.trim() || row.name;
  const shared = { name, source, type, renamed_from: name === row.name ? undefined : row.name };
  if (type === "pass_fail") return shared;
  if (type !== "continuous") return { ...shared, sample_size: typed(row, row.size, decimal) };
  const [lsl, usl] = [row.lsl, row.usl].map((input) => typed(row, input, decimal));
  if (lsl !== null && usl !== null && lsl >= usl) {
    throw new Refusal(422, `"${row.name}": the lower limit must be below the upper limit`);
  }
  const within = target >= (lsl ?? -Infinity) && target <= (usl ?? Infinity);
  const unit = row.unit.value.trim() || null;
  return { ...shared, unit, lsl, usl, target: within ? target : null, limits };
}

/** An input of type number would drop the comma of 49,9 without a word. */
function typed(row, input, decimal) {
  const text = input.value.trim().replace("−", "-");
  if (!text) return null;
  if (/^[-+]?[1-9]\d{0,2},\d{3}$/.test(text) && decimal !== ",") {
    const [small, large] = [text.replace(",", "."), text.replace(",", "")];
    throw new Refusal(422, `"${row.name}": ${text} is ambiguous; write ${small} or ${large}`);
  }
  if (!/^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d{1,2})?$/i.test(text)) {
    throw new Refusal(422, `"${row.name}": cannot read "${text}" as a number`);
  }
  return Number(text.replace(",", "."));
}

/** The measurements in flow order, and then the file's other columns. */
function drafted({ definition, columns, left_out: leftOut, running }) {
  const examples = new Map(columns.map((column) => [column.name, column.examples]));
  const measured = definition.stages.flatMap((stage) =>
    stage.measurements.map((measurement) => ({
      name: measurement.name,
      column: measurement.source ?? measurement.name,
      role: measurement.type ?? "continuous",
      owner: stage.name,
      stage: stage.name,
      measurement,
    })),
  );
  const roles = new Map();
  const give = (name, role, owner) => {
    if (typeof name !== "string") return; // a subgroup by size has no column
    roles.set(name, { role, owners: [...(roles.get(name)?.owners ?? []), owner] });
  };
  for (const [role] of NAMING) {
    for (const name of [definition[role]].flat()) give(name?.field ?? name, role);
  }
  for (const stage of definition.stages) {
    for (const [role] of OF_A_STAGE) give(stage[stageKey(role)], role, stage.name);
  }
  for (const { measurement: each } of measured) {
    for (const [role] of OF_A_MEASUREMENT) give(each[role], role, each.name);
  }
  const others = [...(running ? roles : examples).keys()]
    .filter((name) => roles.has(name) || Object.hasOwn(leftOut, name))
    .sort((a, b) => roles.has(b) - roles.has(a))
    .map((name) => {
      const { role, owners = [] } = roles.get(name) ?? {};
      const ofAll = OF_A_STAGE.some(([key]) => key === role) && owners.length;
      const owner = ofAll === definition.stages.length ? "" : owners.filter(Boolean).join(", ");
      const stage = definition.stages.at(-1).name;
      return { name, column: name, role, owner, stage, reason: role ? null : leftOut[name] };
    });
  const shown = measured.filter(({ role }) => !running || role !== "companion");
  return [...shown, ...others].map((row) => ({
    ...row,
    examples: examples.get(row.column) ?? [],
  }));
}

function controls(row) {
  const about = (what) => ({ "aria-label": `${what} ${row.name}` });
  const input = (what, value, more) => h("input", { ...about(what), value, ...more });
  const { unit, lsl, usl, sample_size: size } = row.measurement ?? {};
  const roles = [...MEASURED, ...NAMING, ...OF_A_STAGE, ...OF_A_MEASUREMENT];
  return {
    ...row,
    used: input("Use", null, { type: "checkbox", checked: Boolean(row.role) }),
    newName: input("Name of", row.name, { maxlength: 200, size: 12 }),
    role: select(about("Role of"), roles, row.role),
    owner: input("Stage of", row.owner, { size: 12 }),
    unit: input("Unit of", unit, { maxlength: 200, size: 6 }),
    size: input("Sample size of", size, { inputmode: "numeric", size: 6, placeholder: "inspected" }),
    lsl: input("Lower limit of", lsl, { size: 8 }),
    usl: input("Upper limit of", usl, { size: 8 }),
  };
}
