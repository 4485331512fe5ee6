// Notices as rows.

import { now } from "../api.js";
import { h, table } from "../dom.js";
import { moment, place, span } from "../format.js";

const KINDS = {
  silent: "Silent",
  out_of_spec: "Out of spec",
  monitor_failed: "Not charting",
  too_many_variants: "Variants",
  too_many_streams: "Streams",
  source_down: "Source down",
  source_gap: "Data gap",
};

/** With `links`, lines get a column and products get links. Only `current` notices get colour. */
export function noticeTable(notices, { links, current = false } = {}) {
  const row = (notice) => {
    const kind = KINDS[notice.kind] ?? notice.kind;
    const where = /^(silent|source_)/.test(notice.kind) ? null : place(notice);
    return [
      current
        ? h("span.badge.notice", `◆ ${kind}`)
        : h("span.badge", notice.active ? kind : "Ended"),
      ...(links ? [h("a.compact", { href: links.line(notice.line) }, notice.line)] : []),
      current ? presently(notice) : notice.message,
      links && notice.product
        ? h("a", { href: links.product(notice.line, notice.product) }, where)
        : where,
      h("span.unbroken", moment(notice.time ?? notice.since)),
    ];
  };
  return table(["Kind", ...(links ? ["Line"] : []), "*Notice", "At", "Time"], notices.map(row));
}

/** A notice in force, in one line: one about a reading says which. */
export function noticeText(notice) {
  if (notice.kind !== "out_of_spec") return presently(notice);
  return `${notice.message} (${place(notice)}, ${moment(notice.time ?? notice.since)})`;
}

/** A silence has grown since its message was written. */
function presently({ kind, stage, message, last_arrival: last, since }) {
  if (kind !== "silent") return message;
  return last
    ? `${stage}: no reading for ${span((now() - new Date(last)) / 1000)}`
    : `${stage}: no reading yet, and overdue since ${moment(since)}`;
}
