// The audit trail, of the plant or of one line.

import { get, withQuery } from "../api.js";
import { field, fill, h, quiet, table } from "../dom.js";
import { moment } from "../format.js";
import { links } from "../links.js";
import { changeList } from "../views/changes.js";
import { paging } from "../views/paging.js";
import { choices, period, periodFields } from "../views/study.js";

export function auditPage({ query }) {
  const title = query.line ? `Audit trail of ${query.line}` : "Audit trail";
  const search = { line: query.line, ...period(query) };
  const listing = h("section.panel");

  async function refresh() {
    const { entries, next } = await get("v1/audit", { ...search, cursor: query.cursor, limit: 50 });
    fill(
      listing,
      entries.length
        ? table(["When", "Who", "Line", "What", "*Changes", "*Why"], entries.map(row))
        : quiet("Nothing is on record here."),
      paging(query, next, links.audit),
    );
  }

  const line = h("input", { name: "line", value: query.line, maxlength: 100 });
  const download = withQuery("v1/audit", { ...search, format: "csv" });
  const node = h(
    "div",
    h("div.heading", h("h1", title), h("a.button", { href: download, download: true }, "CSV")),
    choices(links.audit, field("Line", line), periodFields(query)),
    listing,
  );
  return { title, node, refresh };
}

function row({ time, by, key, action, line, subject, comment, changes }) {
  const what = action.replaceAll(/[._]/g, " ");
  return [
    h("span.unbroken", moment(time)),
    [by ?? "not named", key && key !== by && h("div.quiet", `key ${key}`)],
    line ? h("a", { href: links.audit({ line }) }, line) : "–",
    [what[0].toUpperCase() + what.slice(1), subject && h("div.quiet", subject)],
    changeList(changes),
    comment,
  ];
}
