// An alarm's evidence in words: its findings, their impact, its rivals, and how the diagnosis changed.

import { h, table } from "../dom.js";
import { amount, number, place, whole } from "../format.js";

const KINDS = {
  mean: "mean",
  outlier: "one reading",
  variance: "spread",
  defect_rate: "defect rate",
  drift: "drift",
  wear: "wear",
  lot: "the lot's level",
};
const CAUSES = {
  gauge: "Check the gauge: later stages see nothing.",
  process: "It is the process: later stages see it too.",
};

export function findings(alarm) {
  const rivals = alarm.findings.filter((finding) => finding.alternatives.length);
  return [
    table(
      ["Stage", "Measurement", "Change", "95% interval", "Since", "Until", "Chart"],
      alarm.findings.map(row),
    ),
    alarm.in_common?.length > 0 &&
      h(
        "p",
        h("strong", "In common. "),
        `The bad parts share ${alarm.in_common.map((each) => `${each.label} ${each.value}`).join(" and ")}.`,
      ),
    alarm.impact?.length > 0 &&
      table(
        ["What it means at", ">Out of specification", ">Usually"],
        alarm.impact.map((each) => [
          each.measurement,
          share(each.out_of_spec),
          share(each.usually),
        ]),
      ),
    alarm.alternatives.length > 0 &&
      h(
        "p",
        h("strong", "Alternatives. "),
        `The data would fit ${alarm.alternatives.join(" or ")} about as well. Check there next.`,
      ),
    rivals.map((each) =>
      h("p.quiet", `In place of ${each.measurement}: ${each.alternatives.join(", ")}.`),
    ),
    alarm.history.length > 1 &&
      h(
        "details",
        h("summary", "How the diagnosis changed"),
        table(
          [">Position", "Stages named"],
          alarm.history.map((each) => [whole(each.position), each.stages.join(", ")]),
        ),
      ),
  ];
}

function share(fraction) {
  return fraction < 1e-5 ? "under 0.001%" : `${number(100 * fraction, 2)}%`;
}

function row(finding) {
  const isRate = finding.kind === "defect_rate" || ["p", "np"].includes(finding.chart);
  const perUnit = ["c", "u"].includes(finding.chart);
  const [scale, unit] = isRate ? [100, "points"] : [1, perUnit ? "per unit" : finding.unit];
  const kind = finding.rule ? `rule ${finding.rule}:` : (KINDS[finding.kind] ?? finding.kind);
  const size = finding.shift
    ? ` ${finding.direction} by ${amount(scale * Math.abs(finding.shift), unit, 2)}`
    : "";
  return [
    h("strong", finding.stage),
    [
      finding.measurement,
      ["stream", "lot", "tool"].map(
        (role) => finding[role] && h("div.quiet", `${role} ${finding[role]}`),
      ),
    ],
    [
      `${kind}${size}`,
      finding.cause && h("div.quiet", CAUSES[finding.cause]),
    ],
    finding.interval?.map((end) => number(scale * end, 3)).join(" to ") ?? "–",
    h("span.compact", place(finding.onset)),
    finding.ended ? h("span.compact", place(finding.ended)) : "–",
    h("span.unbroken", finding.chart),
  ];
}
