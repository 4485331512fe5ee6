// Old and new values, as the audit trail and the editor list them.

import { h, table } from "../dom.js";

const LONG = 90;

export function changeTable(changes) {
  const row = (change) => [h("span.path", change.path), value(change.old), value(change.new)];
  return table(["What", "From", "To"], changes.map(row));
}

export function changeList(changes) {
  const item = ({ path, old, new: now }) =>
    h("div", h("span.path.quiet", path), " ", value(old), " → ", h("strong", value(now)));
  return changes.length > 4
    ? h("details", h("summary", `${changes.length} values`), changes.map(item))
    : changes.map(item);
}

function value(content) {
  const text = inWords(content);
  return text.length > LONG ? h("details", h("summary", `${text.slice(0, 40)}…`), text) : text;
}

function inWords(content) {
  if (content === null) return "none";
  if (Array.isArray(content)) return `[${content.map(inWords).join(", ")}]`;
  if (typeof content !== "object") return String(content);
  const pairs = Object.entries(content).map(([key, each]) => `${key}: ${inWords(each)}`);
  return `{${pairs.join(", ")}}`;
}
