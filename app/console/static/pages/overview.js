// All lines at a glance, worst first.

import { get } from "../api.js";
import { fill, h, panel, quiet } from "../dom.js";
import { counted } from "../format.js";
import { links } from "../links.js";
import { may } from "../session.js";
import { alarmTable } from "../views/alarm-table.js";
import { stageFlow } from "../views/stages.js";
import { badge, lastArrival, remarks, standing } from "../views/standing.js";

const MOST_ROWS = 8; // of more lines, the healthy ones are tiles, so that all fit on a screen

export function overviewPage({ again }) {
  const node = h("div");

  async function refresh(activeAlarms) {
    const [{ lines }, active, { notices }, { shelves }, { alarms: cleared }] = await Promise.all([
      get("v1/lines"),
      activeAlarms,
      get("v1/notices"),
      get("v1/shelves"),
      get("v1/alarms", { state: "cleared", sort: "time", limit: 5 }),
    ]);
    if (!lines.length) return fill(node, howToBegin());
    const standings = lines
      .map((line) => standing(line, active, notices, shelves))
      .sort((a, b) => a.rank - b.rank);
    const inAlarm = standings.filter(({ alarm }) => alarm).length;
    const isTile = ({ look }) => !look && lines.length > MOST_ROWS;
    fill(
      node,
      h(
        "div.heading",
        h("h1", "Lines"),
        quiet(`${counted(lines.length, "line")}, ${inAlarm || "none"} in alarm`),
      ),
      h(
        "div.lines",
        standings.filter((each) => !isTile(each)).map((each) => row(each, again)),
      ),
      h("div.tiles", standings.filter(isTile).map(tile)),
      cleared.length > 0 &&
        panel(
          "Recently cleared",
          alarmTable(cleared, ({ id }) => links.alarm(id), links.line),
        ),
    );
  }

  return { title: "Lines", node, refresh };
}

function row(standing, again) {
  const { line, look } = standing;
  return h(
    "article.panel.line",
    { class: look, "aria-label": line.name },
    who(standing),
    h("div.what", stageFlow(line.stages, standing), h("div.remarks", remarks(standing, again))),
  );
}

function tile(standing) {
  return h("article.panel", { "aria-label": standing.line.name }, who(standing), remarks(standing));
}

function who(standing) {
  const { line } = standing;
  return h(
    "div.who",
    h("h2", h("a", { href: links.line(line.name) }, line.name)),
    h("p", badge(standing)),
    quiet(lastArrival(line)),
  );
}

function howToBegin() {
  if (!may("admin"))
    return h(
      "section.panel.narrow",
      h("h1", "No lines yet"),
      quiet("There is no line that this key may see. Creating one needs an admin key."),
    );
  return h(
    "section.panel.narrow",
    h("h1", "No lines yet"),
    h(
      "p.lead",
      "Stagewatch says which stage of a line went wrong, since when and by how much. ",
      "To begin, give it an export of the line's measurements.",
    ),
    h("p", h("a.button.primary", { href: "#/new" }, "Create a line from a file")),
    h("h2", "Or from a terminal"),
    h(
      "pre",
      "stagewatch init parts.csv > line.yaml\n",
      `curl -T line.yaml ${new URL("v1/lines/my-line", document.baseURI)}\n`,
      "stagewatch send parts.csv --line my-line",
    ),
    h(
      "p",
      "To look around first, run ",
      h("code", "stagewatch demo"),
      ": it plays simulated lines on which faults come and go.",
    ),
  );
}
