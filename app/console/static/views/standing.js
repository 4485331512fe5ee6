// Where a line stands: its condition in a word, and what explains it.

import { now } from "../api.js";
import { h } from "../dom.js";
import { ago, counted, moment, whole } from "../format.js";
import { links } from "../links.js";
import { may } from "../session.js";
import { isLow, priorityRank } from "../urgency.js";
import { alarmState, priorityText } from "./alarm-table.js";
import { acknowledgeButton } from "./handling.js";
import { noticeText } from "./notice-table.js";

/**
 * Joins a line with its share of what the plant has now. A lower `rank` is worse.
 * `alarms` come most urgent first, and the line's first is its `alarm`.
 */
export function standing(line, alarms, notices, shelves) {
  const own = (each) => each.line === line.name;
  const found = {
    line,
    alarm: alarms.find(own),
    alarms: alarms.filter(own),
    notices: notices.filter(own),
    shelves: shelves.filter(own),
  };
  return { ...found, ...condition(found) };
}

function condition({ line, alarm, alarms, notices }) {
  const rank = alarm && 3 * priorityRank(alarm);
  if (alarms.some((each) => !isLow(each) && !each.acknowledged))
    return { rank: alarm.acknowledged ? rank + 1 : rank, look: "alarm", word: "▲ Alarm" };
  if (line.status === "failed") return { rank: 4, look: "alarm", word: "✕ Not charting" };
  if (alarm && !isLow(alarm)) return { rank: rank + 2, look: "alarm seen", word: "▲ Acknowledged" };
  if (notices.length || line.problem) return { rank: 6, look: "notice", word: "◆ Notice" };
  if (alarm) return { rank: 7, look: "low", word: "△ Low priority" };
  if (line.status === "learning") return { rank: 8, look: null, word: "Learning" };
  return { rank: 9, look: null, word: line.position ? "In control" : "Waiting for data" };
}

export function badge({ look, word }) {
  return h("span.badge", { class: look }, word);
}

export function lastArrival(line) {
  return line.last_arrival ? `last arrival ${ago(line.last_arrival, now())}` : "no arrival yet";
}

/** With `again`, alarms can be acknowledged. Those beyond the `most` urgent are only counted. */
export function remarks({ line, alarms, notices, shelves }, again, most = 3) {
  const others = notices.filter((notice) => notice.message !== line.problem);
  const every = links.alarms({ line: line.name, state: "active" });
  return [
    alarms.slice(0, most).map((alarm) => told(alarm, again)),
    alarms.length > most &&
      h("p", h("a", { href: every }, counted(alarms.length - most, "more active alarm"))),
    line.problem && h("p.remark", `◆ ${line.problem}`),
    others.slice(0, 3).map((notice) => h("p.remark", `◆ ${noticeText(notice)}`)),
    others.length > 3 &&
      h(
        "p",
        h("a", { href: links.notices({ line: line.name }) }, `${others.length - 3} more notices`),
      ),
    shelves.map((shelf) => h("p.quiet", shelfText(shelf))),
    Object.entries(line.variants).map(
      ([variant, { learning }]) => learning && progress(variant, learning),
    ),
  ];
}

function told(alarm, again) {
  const href = links.alarm(alarm.id);
  const facts = [
    priorityText(alarm),
    alarm.standing && "Standing",
    alarm.onset.time ? `Began ${moment(alarm.onset.time)}` : `Opened ${moment(alarm.opened_at)}`,
    alarmState(alarm).detail,
  ];
  return h(
    "div.told",
    { "data-key": alarm.id },
    h(
      "div",
      h("p.sentence", { class: isLow(alarm) && "low" }, h("a", { href }, alarm.sentence)),
      h(
        "p.quiet",
        h("a", { href }, "See the evidence"),
        facts.filter(Boolean).map((text) => ` · ${text}`),
      ),
    ),
    again && may("operate") && acknowledgeButton(alarm, again),
  );
}

export function shelfText({ stage, until, by }) {
  const who = by ? ` by ${by}` : "";
  return `Notifications for ${stage ?? "the whole line"} are shelved until ${moment(until)}${who}.`;
}

function progress(variant, { progress, products, learn_from, readings, measurements }) {
  if (measurements) {
    const read = `${whole(Math.min(...Object.values(readings)))} of ${whole(learn_from)} readings`;
    const what = `Learning ${measurements.join(", ")}${variant ? ` for ${variant}` : ""}`;
    return h("label.learning", h("progress", { value: progress }), `${what}: ${read}`);
  }
  const counts = `${whole(Math.min(products, learn_from))} of ${whole(learn_from)} products`;
  const [slowest] = Object.entries(readings).reduce((a, b) => (b[1] < a[1] ? b : a));
  const waiting =
    progress < 1 ? `, waiting for more readings from ${slowest}` : ", fitting the baseline";
  const what = variant ? `Learning ${variant}` : "Learning";
  const text = `${what}: ${counts}${products >= learn_from ? waiting : ""}`;
  return h("label.learning", h("progress", { value: progress }), text);
}
