// Chooses which arrivals the pictures show: how many, and up to where.

import { get, path } from "../api.js";
import { field, h, select } from "../dom.js";
import { whole } from "../format.js";
import { actionButton } from "./dialog.js";
import { period } from "./study.js";

export const COUNTS = [100, 300, 1000, 5000];

/** `view.last` is null while the pictures follow the newest arrival. */
export function rangeControls(view, { name, position: newest }, change) {
  const last = Math.min(view.last ?? newest, newest);
  const move = (halves) => {
    const end = Math.max(last + (halves * view.count) / 2, view.count);
    change({ last: end >= newest ? null : end });
  };
  const counts = COUNTS.map((count) => [count, `${whole(count)} arrivals`]);
  const onchange = (event) => change({ count: Number(event.target.value) });
  return h(
    "div.buttons",
    h("span.quiet", `${whole(Math.max(last - view.count + 1, 1))} to ${whole(last)}`),
    select({ "aria-label": "Arrivals shown", onchange }, counts, view.count),
    h("button", { onclick: () => move(-1), disabled: last <= view.count }, "‹ Earlier"),
    h("button", { onclick: () => move(1), disabled: view.last === null }, "Later ›"),
    actionButton("Go to a date", {
      explanation: "Shows the arrivals from this time on.",
      signed: false,
      fields: () =>
        field("From", h("input", { name: "since", type: "datetime-local", required: true })),
      async act(values) {
        const { first } = await get(path`console/lines/${name}/stretch`, period(values));
        change({ last: Math.min(first + view.count - 1, newest) });
      },
    }),
    h(
      "button",
      { "data-key": "follow", onclick: () => change({ last: view.last === null ? newest : null }) },
      view.last === null ? "Pause" : "Follow",
    ),
  );
}
