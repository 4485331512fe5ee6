// The form for one source. Its kind decides which fields there are.

import { Refusal } from "../api.js";
import { field, h, select } from "../dom.js";
import { submitting } from "./dialog.js";

const ACCOUNT = ["username", "password"];
const OWN_KEYS = ["certificate", "private_key"];
export const KINDS = {
  mqtt: {
    label: "MQTT",
    fields: ["broker", "topics", "serial_comes", ...ACCOUNT],
    pem: ["ca_certificate", ...OWN_KEYS],
  },
  sparkplug: {
    label: "Sparkplug B",
    fields: ["broker", "groups", "host_id", ...ACCOUNT],
    pem: ["ca_certificate", ...OWN_KEYS],
  },
  opcua: {
    label: "OPC UA",
    fields: ["server", "trigger", "acknowledge", ...ACCOUNT],
    pem: ["server_certificate", ...OWN_KEYS],
  },
  folder: { label: "Folder", fields: ["path", "pattern", "stable_for"], pem: [] },
};

const URL = { name: "url", required: true };
const FIELDS = {
  broker: ["Address", "As mqtt://host:1883, or mqtts://host:8883", URL],
  server: ["Address", "As opc.tcp://host:4840", URL],
  topics: ["Topics", "As plant/line1/#, with commas between", { required: true }],
  groups: ["Topics", "As spBv1.0/GROUP/#", { name: "topics", placeholder: "Every group" }],
  host_id: ["Primary host id", "If edge nodes should wait for Stagewatch"],
  trigger: ["Trigger node", "A counter or flag", { placeholder: "The serial" }],
  acknowledge: ["Acknowledge node", "For a handshake, which loses nothing"],
  username: ["User name", "If it asks for one"],
  password: ["Password", "Never shown again", { type: "password", autocomplete: "new-password" }],
  path: ["Folder", "Within STAGEWATCH_FOLDER_ROOT", { required: true }],
  pattern: ["File names", "Such as *.csv", { placeholder: "All" }],
  stable_for: ["Complete after", "Seconds without a change", { placeholder: "5" }],
};
const CERTIFICATES = {
  ca_certificate: "The broker's authority, if this machine does not know it",
  server_certificate: "The server's certificate",
  certificate: "Stagewatch's certificate",
  private_key: "Its private key",
};
const ORDERS = [
  ["", "Not said"],
  ["first", "Before its values"],
  ["last", "After its values"],
];
const WITHOUT_FIELDS = ["client_id", "security_policy", "sampling_ms"];
const KEPT = "It has one, which stays unless you give another or change the address";

/** `source` is the one to change, or null. `save` gets its name, its definition and any stages. */
export function sourceForm(source, lines, save) {
  const shown = source ?? {};
  const [own, certificates, newLine] = [h("div.settings"), h("div"), h("div")];
  const keys = h("details", h("summary", "Certificates"), certificates);
  const complaint = h("p.complaint", { role: "alert" });

  function input(key) {
    if (key === "serial_comes") {
      const hint = "For a value per topic, with no timestamps";
      return field("The serial comes", select({ name: key }, ORDERS, shown[key]), hint);
    }
    const [label, hint, { name = key, ...attributes } = {}] = FIELDS[key];
    const value = [shown[name] ?? []].flat().join(", ");
    const control = h("input", { name, value, ...attributes });
    return field(label, control, shown[`has_${name}`] ? KEPT : hint);
  }

  function showKind(kind) {
    const { fields, pem } = KINDS[kind];
    const text = (name) => h("textarea", { name, rows: 3 }, shown[name]);
    own.replaceChildren(...fields.map(input));
    certificates.replaceChildren(
      ...pem.map((name) =>
        field(CERTIFICATES[name], text(name), shown[`has_${name}`] ? KEPT : "In PEM"),
      ),
    );
    keys.hidden = !pem.length;
  }

  function showLine(line) {
    const stages = { name: "stages", rows: 3, required: true, placeholder: "saw: weight, length" };
    const name = field("The new line's name", h("input", { name: "new_line", required: true }));
    const hint = "A stage to a row, in the order of flow, with its measurements after a colon";
    const parts = [h("div.settings", name), field("Its stages", h("textarea", stages), hint)];
    newLine.replaceChildren(...(line ? [] : parts));
  }

  const onsubmit = (event) =>
    submitting(event, complaint, ({ name, new_line: line, stages, ...definition }) => {
      if (definition.topics) definition.topics = listed(definition.topics);
      const others = WITHOUT_FIELDS.filter((key) => key in shown).map((key) => [key, shown[key]]);
      const whole = { line, ...Object.fromEntries(others), ...definition };
      return save(name, whole, stages && stages.split(/\s*\n\s*/).map(stageOf));
    });
  const kinds = Object.entries(KINDS)
    .filter(([kind]) => !source || kind === source.kind)
    .map(([kind, { label }]) => [kind, label]);
  const choices = source
    ? [[source.line, source.line]]
    : [...lines.map((line) => [line, line]), ["", "A new line…"]];
  const name = { name: "name", value: shown.name, required: true, readonly: Boolean(source) };
  showKind(kinds[0][0]);
  showLine(choices[0][0]);
  return h(
    "form",
    { onsubmit },
    h(
      "div.settings",
      field("Name", h("input", { ...name, pattern: "\\w[\\w.\\-]*" }), "No spaces, as hall-2"),
      field("Kind", select({ name: "kind", onchange: (e) => showKind(e.target.value) }, kinds)),
      field("Line", select({ name: "line", onchange: (e) => showLine(e.target.value) }, choices)),
    ),
    newLine,
    own,
    keys,
    complaint,
    h("div.buttons", h("button.primary", { type: "submit" }, "Save and connect")),
  );
}

function listed(text) {
  return text.split(/\s*,\s*/).filter(Boolean);
}

function stageOf(row) {
  const [, name, measurements] = row.match(/^(.+?)\s*:\s*(.+)$/) ?? [];
  if (!name) throw new Refusal(422, `write the stage "${row}" like saw: weight, length`);
  return { name, measurements: listed(measurements) };
}
