// What people can do about an alarm, and what they have done.

import { path, send } from "../api.js";
import { field, h, quiet, table } from "../dom.js";
import { moment } from "../format.js";
import { isLow } from "../urgency.js";
import { actionButton } from "./dialog.js";

const DONE = {
  acknowledged: "Acknowledged",
  explained: "Recorded a cause",
  false_alarm: "Marked as a false alarm",
  repaired: "Repaired",
  accepted: "Accepted the level",
  new_normal: "Accepted as the new normal",
  relearn: "Started relearning",
  relearn_cancelled: "Cancelled relearning",
  baseline_activated: "Activated a baseline",
  shelved: "Shelved",
  unshelved: "Unshelved",
};

/** The service refuses if the alarm has come to name a stage that was not shown. */
function poster(alarm, again) {
  const address = (action) => path`v1/alarms/${alarm.id}/${action}`;
  return (action) => (body) =>
    send("POST", address(action), { ...body, stages: alarm.stages }).finally(again);
}

export function acknowledgeButton(alarm, again) {
  const stages = alarm.stages.join(" and ");
  const explanation = `Tells everyone that you are attending to ${stages} on ${alarm.line}.`;
  const act = poster(alarm, again)("ack");
  const look = !isLow(alarm) && "primary";
  return !alarm.acknowledged && actionButton("Acknowledge", { look, explanation, act });
}

export function handlingButtons(alarm, line, again) {
  const post = poster(alarm, again);
  const named = [...new Set(alarm.findings.map((finding) => finding.measurement))];
  const text = (name) => h("input", { name, maxlength: 2000 });
  return [
    acknowledgeButton(alarm, again),
    actionButton("Record cause", {
      explanation: "Kept with the alarm, for whoever meets this fault next.",
      fields: () => [field("Cause", text("cause")), field("Action taken", text("action"))],
      act: post("cause"),
    }),
    actionButton("Repaired", {
      explanation: alarm.cleared
        ? "Records the repair."
        : "Restarts this alarm's charts, which clears it. If the fault remains, a new one opens.",
      act: post("repaired"),
    }),
    actionButton("False alarm", {
      explanation: "Records that nothing was wrong. A baseline that follows learns from it.",
      act: post("false-alarm"),
    }),
    !alarm.cleared &&
      actionButton("Accept", {
        explanation:
          `Makes the present level of ${named.join(", ")} normal, and clears this alarm. ` +
          "Charting goes on at once, so the next change is heard.",
        act: post("accept"),
      }),
    !alarm.cleared &&
      line.baseline?.source !== "given" &&
      actionButton("New normal", {
        explanation:
          "Learns the whole line anew. Its alarms clear, and nothing is charted " +
          `until the next ${line.definition.baseline.learn_from} products have been learned.`,
        act: post("new-normal"),
      }),
  ];
}

export function actionLog(actions) {
  if (!actions.length) return quiet("Nobody has acted on this alarm.");
  const row = (action) => [
    h("span.unbroken", moment(action.time)),
    [
      h("strong", DONE[action.type] ?? action.type),
      action.by && ` by ${action.by}`,
      details(action).map((text) => h("div", text)),
    ],
  ];
  return table(["Time", "Action"], actions.map(row));
}

function details({ type, cause, action, stage, until, expired, comment }) {
  return [
    cause && `Cause: ${cause}`,
    action && `Action: ${action}`,
    type.endsWith("shelved") &&
      `${stage ?? "The whole line"}${type === "shelved" ? `, until ${moment(until)}` : ""}`,
    expired && "The time ran out.",
    comment,
  ].filter(Boolean);
}
