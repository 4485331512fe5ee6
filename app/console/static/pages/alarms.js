// Alarm search. The search is in the address, so it can be bookmarked and passed on.

import { get, withQuery } from "../api.js";
import { field, fill, h, quiet, select } from "../dom.js";
import { links } from "../links.js";
import { alarmTable } from "../views/alarm-table.js";
import { paging } from "../views/paging.js";

const STATES = [
  ["", "Any"],
  ["active", "Active"],
  ["standing", "Standing"],
  ["unacknowledged", "Not acknowledged"],
  ["acknowledged", "Acknowledged"],
  ["cleared", "Cleared"],
  ["false_alarm", "False alarm"],
];

const PRIORITIES = [
  ["", "Any"],
  ["high", "High"],
  ["normal", "Normal"],
  ["low", "Low"],
];

export function alarmsPage({ query }) {
  const [filters, results, download] = [h("div"), h("div"), h("div")];

  async function refresh() {
    if (!filters.hasChildNodes()) fill(filters, form(query, (await get("v1/lines")).lines));
    const search = {
      ...query,
      since: inUtc(query.since),
      until: inUtc(query.until, 1),
      sort: "time",
    };
    const { alarms, next } = await get("v1/alarms", { ...search, limit: 50 });
    const href = withQuery("v1/alarms", { ...search, cursor: null, format: "csv" });
    fill(download, alarms.length > 0 && h("a.button", { href, download: true }, "Download as CSV"));
    const found = alarms.length
      ? alarmTable(alarms, ({ id }) => links.alarm(id), links.line)
      : quiet("No alarm matches.");
    fill(results, h("section.panel", found, paging(query, next, links.alarms)));
  }

  return {
    title: "Alarms",
    node: h("div", h("div.heading", h("h1", "Alarms"), download), filters, results),
    refresh,
  };
}

/** A date alone stands for the start of that day, or of one so many `days` later. */
function inUtc(local, days = 0) {
  if (!local) return null;
  const isDate = !local.includes("T");
  const time = new Date(isDate ? `${local}T00:00` : local);
  if (isDate) time.setDate(time.getDate() + days);
  return time.toJSON() ?? local;
}

function form(query, lines) {
  const choices = (names) => [
    ["", "Any"],
    ...[...new Set(names)].filter(Boolean).map((name) => [name, name]),
  ];
  const stages = lines
    .filter(({ name }) => !query.line || name === query.line)
    .flatMap((line) => line.stages.map(({ name }) => name));
  const input = (name, type) =>
    h("input", { name, type, size: 10, value: query[name], maxlength: 200 });
  const dated = (label, name) => {
    const [date, time] = (query[name] ?? "").split("T");
    return h(
      "div.dated",
      field(label, h("input", { name, type: "date", value: date })),
      field("at", h("input", { name, type: "time", value: time })),
    );
  };
  const onsubmit = (event) => {
    event.preventDefault();
    const data = new FormData(event.target);
    const joined = (name) => data.get(name) && data.getAll(name).filter(Boolean).join("T").trim();
    location.hash = links.alarms(
      Object.fromEntries([...data.keys()].map((name) => [name, joined(name)])),
    );
  };
  return h(
    "form.panel.fields",
    { role: "search", onsubmit },
    field(
      "Line",
      select({ name: "line" }, choices([...lines.map(({ name }) => name), query.line]), query.line),
    ),
    field("Stage", select({ name: "stage" }, choices([...stages, query.stage]), query.stage)),
    field("State", select({ name: "state" }, STATES, query.state)),
    field("Priority", select({ name: "priority" }, PRIORITIES, query.priority)),
    field("Product", input("product", "text")),
    dated("Opened from", "since"),
    dated("Opened until", "until"),
    h("button.primary", "Search"),
  );
}
