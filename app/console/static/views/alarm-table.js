// Alarms as rows.

import { h, table } from "../dom.js";
import { moment, place, whole } from "../format.js";
import { isLow } from "../urgency.js";

export function alarmState(alarm) {
  const { cleared, acknowledged, standing, actions = [] } = alarm;
  const detail =
    acknowledged && `Acknowledged by ${acknowledged.by} at ${moment(acknowledged.time)}`;
  const isFalse = actions.some((action) => action.type === "false_alarm");
  if (cleared) return { look: null, word: isFalse ? "False alarm" : "Cleared", detail };
  const seen = isFalse ? "Marked false" : acknowledged && "Acknowledged";
  const [look, mark] = isLow(alarm) ? ["low", "△"] : [seen ? "alarm seen" : "alarm", "▲"];
  return { look, word: `${mark} ${seen || (standing ? "Standing" : "Active")}`, detail };
}

/** Normal priority goes without saying. */
export function priorityText({ priority }) {
  return { high: "High priority", low: "Low priority" }[priority];
}

/** `linkTo` gives an alarm's address, if it has one. `lineLink` adds a column of lines. */
export function alarmTable(alarms, linkTo, lineLink) {
  const row = (alarm) => {
    const { look, word } = alarmState(alarm);
    const [href, time] = [linkTo(alarm), alarm.opened.time ?? alarm.opened_at];
    return [
      [
        h("span.badge", { class: look }, word),
        priorityText(alarm) && h("div.quiet.unbroken", priorityText(alarm)),
      ],
      ...(lineLink ? [h("a.compact", { href: lineLink(alarm.line) }, alarm.line)] : []),
      href ? h("a", { href }, alarm.sentence) : alarm.sentence,
      h("span.unbroken", time ? moment(time) : place(alarm.opened)),
      alarm.cleared ? whole(alarm.cleared.position - alarm.onset.position + 1) : "ongoing",
    ];
  };
  return table(
    ["State", ...(lineLink ? ["Line"] : []), "*What happened", "Opened", ">Arrivals"],
    alarms.map(row),
  );
}
