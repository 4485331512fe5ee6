// The form for one target. Its kind decides which fields there are.

import { field, h, select } from "../dom.js";
import { submitting } from "./dialog.js";

export const KINDS = {
  email: {
    label: "E-mail",
    address: "Your mail server, as smtp://host:25 or smtps://host:465",
    fields: ["from", "to", "username", "password", "starttls"],
  },
  slack: { label: "Slack", address: "The URL of an incoming webhook", fields: ["proxy"] },
  teams: { label: "Teams", address: "The URL of a workflow's webhook", fields: ["proxy"] },
  mqtt: {
    label: "MQTT",
    address: "Your broker, as mqtt://host:1883 or mqtts://host:8883",
    fields: ["topic", "username", "password"],
    pem: ["certificate", "private_key"],
  },
  webhook: { label: "Webhook", address: "Where to post", fields: ["authorization", "proxy"] },
  alertmanager: {
    label: "Alertmanager",
    address: "Such as http://host:9093",
    fields: ["authorization", "proxy"],
  },
};

const SECRET = { type: "password", autocomplete: "new-password" };
const FIELDS = {
  from: ["From", "An address", { required: true }],
  to: ["To", "Addresses, with commas between", { required: true }],
  topic: ["Topic", "A lamp subscribes to TOPIC/LINE/state", { placeholder: "stagewatch" }],
  username: ["User name", "If it asks for one"],
  password: ["Password", "Never shown again", SECRET],
  authorization: ["Authorization header", "Optional; never shown again", SECRET],
  proxy: ["Proxy", "Optional, as http://host:3128"],
  lines: ["Lines", "Names, with commas between", { placeholder: "All" }],
  after: ["Only if unacknowledged for", "Such as 15m", { placeholder: "At once" }],
  events: ["Event types", "Such as alarm.opened, notice.*", { placeholder: "The usual ones" }],
};
const CERTIFICATES = {
  ca_certificate: "The server's authority, if this machine does not know it",
  certificate: "Client certificate",
  private_key: "Its private key; never shown again",
};
const PRIORITIES = [
  ["low", "Any"],
  ["normal", "Normal or high"],
  ["high", "High only"],
];
const STARTTLS = [
  ["", "When offered"],
  ["off", "Never"],
];
const LISTS = ["to", "lines", "events"];

/** `target` is the one to change, or null. `save` gets its name and definition. */
export function targetForm(target, save, cancel) {
  const shown = { ...target, after: target?.after && durationText(target.after) };
  const [own, choice, certificates] = [h("div.settings"), h("div.settings"), h("div")];
  const complaint = h("p.complaint", { role: "alert" });

  function input(name) {
    if (name === "starttls") {
      return field("Use STARTTLS", select({ name }, STARTTLS, shown.starttls === false && "off"));
    }
    const [label, hint, attributes] = FIELDS[name];
    const value = [shown[name] ?? []].flat().join(", ");
    const again = shown[`has_${name}`] && "It has one: type it again, or it is dropped";
    return field(label, h("input", { name, value, ...attributes }), again || hint);
  }

  function show(kind) {
    const { address, fields, pem = [] } = KINDS[kind];
    // The path of a web address may be a secret, so the service never gives it back.
    const value = target && !target.origin.startsWith("http") ? target.origin : "";
    const hint = target && !value ? `Type it again; it starts with ${target.origin}` : address;
    const url = h("input", { name: "url", value, required: true, autocomplete: "off" });
    own.replaceChildren(field("Address", url, hint), ...fields.map(input));
    choice.replaceChildren(
      input("lines"),
      field("Priority", select({ name: "min_priority" }, PRIORITIES, shown.min_priority)),
      ...(kind === "alertmanager" ? ["after"] : ["after", "events"]).map(input),
    );
    certificates.replaceChildren(
      ...["ca_certificate", ...pem].map((name) =>
        field(CERTIFICATES[name], h("textarea", { name, rows: 3 }, shown[name]), "In PEM"),
      ),
    );
  }

  const onsubmit = (event) =>
    submitting(event, complaint, ({ name, starttls, ...definition }) => {
      for (const key of LISTS.filter((each) => each in definition)) {
        definition[key] = definition[key].split(/\s*[,;]\s*/).filter(Boolean);
      }
      return save(name, { ...definition, ...(starttls && { starttls: false }) });
    });
  const kinds = Object.entries(KINDS)
    .filter(([kind]) => !target || kind === target.kind)
    .map(([kind, { label }]) => [kind, label]);
  const name = { name: "name", value: shown.name, required: true, readonly: Boolean(target) };
  show(kinds[0][0]);
  return h(
    "form",
    { onsubmit },
    h(
      "div.settings",
      field("Name", h("input", { ...name, pattern: "\\w[\\w.\\-]*" }), "No spaces, as night-shift"),
      field("Kind", select({ name: "kind", onchange: (e) => show(e.target.value) }, kinds)),
    ),
    own,
    choice,
    h("details", { open: Boolean(shown.certificate) }, h("summary", "Certificates"), certificates),
    complaint,
    h(
      "div.buttons",
      h("button.primary", { type: "submit" }, "Save and test"),
      target && h("button", { type: "button", onclick: cancel }, "Cancel"),
    ),
  );
}

/** As the service reads it. */
export function durationText(seconds) {
  if (seconds % 3600 === 0) return `${seconds / 3600}h`;
  return seconds % 60 === 0 ? `${seconds / 60}m` : `${seconds}s`;
}
