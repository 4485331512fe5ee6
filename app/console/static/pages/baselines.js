// A line's baselines: one's report, the other versions, and the ways to get a new one.

import { get, path, send } from "../api.js";
import { fill, h, panel, quiet, table } from "../dom.js";
import { counted, moment, whole } from "../format.js";
import { links } from "../links.js";
import { may } from "../session.js";
import { alarmTable } from "../views/alarm-table.js";
import { baselineReport } from "../views/baseline-report.js";
import { actionButton } from "../views/dialog.js";
import { learningButtons, underAlarm } from "../views/learning.js";
import { trail } from "../views/line-heading.js";
import { remarks, standing } from "../views/standing.js";

export function baselinesPage({ name, query, again }) {
  const node = h("div");
  const address = path`v1/lines/${name}`;
  let shown = null;
  let preview = null;

  async function refresh(activeAlarms) {
    const [line, { baselines }] = await Promise.all([get(address), get(`${address}/baselines`)]);
    const alarms = (await activeAlarms).filter((alarm) => alarm.line === name);
    const chosen =
      baselines.find(({ version }) => String(version) === query.version) ??
      baselines.find(({ active }) => active) ??
      baselines[0];
    if (chosen && chosen.version !== shown?.version) {
      shown = await get(`${address}/baselines/${chosen.version}`);
      preview = null;
    }
    fill(
      node,
      trail(name),
      h(
        "div.heading",
        h(
          "div.title",
          h("h1", chosen ? `Baseline ${chosen.version}${ofVariant(chosen)}` : "Baseline"),
          chosen && h("span.badge", chosen.active ? "In use" : "Not in use"),
        ),
        h(
          "div.buttons",
          chosen && versionButtons(chosen),
          may("operate") &&
            shown?.report.source !== "given" &&
            learningButtons(line, chosen?.variant, alarms, again),
        ),
      ),
      preview && previewPanel(preview),
      h(
        "section.panel",
        remarks(standing(line, [], [], [])),
        chosen && underAlarm("It was learned under alarm", shown.under_alarm),
        chosen ? baselineReport(shown.report) : quiet("This line has no baseline yet."),
      ),
      baselines.length > 1 &&
        panel(
          "Versions",
          table(
            ["Version", "Variant", "Learned from", "Made", "State"],
            baselines.map((each) => versionRow(name, each)),
          ),
        ),
    );
  }

  function versionButtons({ version, active, variant }) {
    const arrivals = variant ? `arrivals of variant ${variant}` : "arrivals";
    return [
      actionButton("Preview", {
        explanation:
          `Shows the alarms that this baseline would have raised on the stored ${arrivals}. ` +
          "Nothing is changed.",
        signed: false,
        async act() {
          preview = await send("GET", `${address}/baselines/${version}/preview`); // no time limit
          again();
        },
      }),
      may("operate") &&
        !active &&
        actionButton("Activate", {
          look: "primary",
          explanation:
            `Charts ${arrivals} with this baseline from now on. ` +
            "Their charts restart, which clears their active alarms." +
            (variant ? " No other variant is touched." : ""),
          fields: () => underAlarm("It was learned under alarm", shown.under_alarm),
          act: (values) =>
            send("POST", `${address}/baselines/${version}/activate`, values).then(again),
        }),
    ];
  }

  return { title: `Baseline of ${name}`, node, refresh };
}

function ofVariant({ variant }) {
  return variant ? ` of variant ${variant}` : "";
}

function previewPanel({ first, last, alarms }) {
  const range = `positions ${whole(first)} to ${whole(last)}`;
  const text = `It would have raised ${counted(alarms.length, "alarm")} on ${range}.`;
  return panel(
    "Preview",
    h("p", text),
    alarms.length > 0 && alarmTable(alarms.slice(-100), () => null),
  );
}

function versionRow(line, { version, variant, first, last, created, active }) {
  return [
    h("a", { href: links.baselines(line, version) }, `Baseline ${version}`),
    variant ?? "–",
    first === null ? "a given model" : `positions ${whole(first)} to ${whole(last)}`,
    moment(created),
    active ? "in use" : "–",
  ];
}
