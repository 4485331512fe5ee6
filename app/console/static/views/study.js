// What the pages of control charts, capability and typed readings share.

import { Refusal } from "../api.js";
import { field, h } from "../dom.js";
import { links } from "../links.js";
import { may } from "../session.js";
import { trail } from "./line-heading.js";

export function studyLinks(line) {
  return [
    h("a.button", { href: links.controlChart(line) }, "Control charts"),
    h("a.button", { href: links.capability(line) }, "Capability and report"),
    may("operate") && h("a.button", { href: links.entry(line) }, "Type in readings"),
  ];
}

export function studyHeading(line, title) {
  return [trail(line), h("div.heading", h("h1", title), h("div.buttons", studyLinks(line)))];
}

/** A form whose choices go into the address that `link` makes, so that they can be passed on. */
export function choices(link, ...fields) {
  const onsubmit = (event) => {
    event.preventDefault();
    const given = new FormData(event.target);
    const entries = [...given.keys()].map((name) => [name, given.getAll(name).join().trim()]);
    const address = link(Object.fromEntries(entries));
    if (address === location.hash) dispatchEvent(new HashChangeEvent("hashchange"));
    else location.hash = address;
  };
  return h("form.panel.fields", { onsubmit }, fields, h("button.primary", "Show"));
}

export function periodFields(query) {
  const input = (name) => h("input", { name, type: "datetime-local", value: query[name] });
  return [field("From", input("since")), field("Before", input("until"))];
}

/** The fields are in the browser's time zone. */
export function period({ since, until }) {
  const inUtc = (local) => (local ? new Date(local).toJSON() : null);
  return { since: inUtc(since), until: inUtc(until) };
}

/** A request's reply, or `{problem}` if the choices do not suit the readings. */
export async function answer(request) {
  try {
    return await request;
  } catch (error) {
    if (error instanceof Refusal && error.status === 422) return { problem: error.message };
    throw error;
  }
}

export function measurementsOf({ stages }) {
  return stages.flatMap((stage) => stage.measurements);
}

/** The names of the labels, as `LineDefinition.labels` has them. */
export function labelsOf({ label_fields: fields, stages, subgroup }) {
  const own = stages.flatMap((s) => [s.stream_field, s.lot_field, s.tool_field, ...s.joins]);
  return [...new Set([...fields, ...own, subgroup?.field])].filter(Boolean);
}

export function named(names) {
  return names.map((name) => [name, name]);
}
