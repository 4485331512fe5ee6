// The page of `analyze --report`, from the contents that are written into the same file.

import { h, panel, quiet } from "./dom.js";
import { counted, whole } from "./format.js";
import { alarmTable } from "./views/alarm-table.js";
import { baselineReport } from "./views/baseline-report.js";
import { capabilityTable, histograms, varianceSources } from "./views/capability.js";
import { Charts } from "./views/charts.js";
import { findings } from "./views/findings.js";
import { Heat } from "./views/heat.js";
import { noticeTable } from "./views/notice-table.js";
import { Pareto } from "./views/pareto.js";
import { stageFlow } from "./views/stages.js";

const report = JSON.parse(document.getElementById("contents").textContent);
const { picture, alarms, notices, baselines, capability, variance, close_ups: closeUps } = report;

function shown(view, ...contents) {
  view.show(...contents);
  return view.node;
}

function closeUp(alarm) {
  return h(
    "section.panel",
    { id: `alarm-${alarm.id}` },
    h("h2.sentence", `Alarm ${alarm.id}. ${alarm.sentence}`),
    stageFlow(report.definition.stages, { alarm }),
    findings(alarm),
    shown(new Charts({ zoom: true }), closeUps[alarm.id]),
  );
}

function alarmsPanel() {
  if (!baselines.length)
    return panel(
      "Alarms",
      h("p.remark", "◆ Nothing was charted: no baseline could be learned from this file."),
    );
  if (!alarms.length) return panel("Alarms", quiet("None."));
  const listed = alarmTable(alarms, ({ id }) => closeUps[id] && `#alarm-${id}`);
  return h(
    "div.pair",
    panel(
      "Alarms",
      alarms.length < report.pareto.alarms &&
        quiet(`The ${alarms.length} longest; --json lists all.`),
      h("div.tall", listed),
    ),
    panel("Alarms by stage", shown(new Pareto(), report.pareto)),
  );
}

const arrivals = picture.last - picture.first + 1;
const totals = `${counted(arrivals, "arrival")}, ${counted(report.pareto.alarms, "alarm")}`;
document.querySelector("main").replaceChildren(
  h(
    "div",
    h(
      "header.heading.masthead",
      h("div", quiet("Stagewatch report"), h("h1", report.title)),
      quiet(totals),
    ),
    report.problems.map((problem) => h("p.remark", `◆ ${problem}`)),
    alarmsPanel(),
    arrivals > 0 && panel("Stages by product", shown(new Heat({ zoom: true }), picture)),
    capability.length > 0 &&
      panel("Capability", capabilityTable(capability), histograms(capability)),
    variance.length > 0 && panel("Where the variance comes from", varianceSources(variance)),
    alarms.filter(({ id }) => closeUps[id]).map(closeUp),
    arrivals > 0 && panel("Measurements", shown(new Charts({ zoom: true }), picture)),
    notices.length > 0 &&
      panel(
        "Notices",
        notices.length < report.notice_count &&
          quiet(`The first ${notices.length} of ${whole(report.notice_count)}.`),
        h("div.tall", noticeTable(notices)),
      ),
    baselines.map(({ version, report }) =>
      panel(
        `Baseline ${version}${report.variant ? ` for ${report.variant}` : ""}`,
        baselineReport(report),
      ),
    ),
  ),
);
