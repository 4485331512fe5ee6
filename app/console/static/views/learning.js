// The ways to get a new baseline. Each says which variant it touches, and warns of alarms.

import { Refusal, get, path, send } from "../api.js";
import { field, fill, h, select } from "../dom.js";
import { counted, whole } from "../format.js";
import { links } from "../links.js";
import { actionButton, ask } from "./dialog.js";
import { period, periodFields } from "./study.js";

/** `shown` is the variant whose baseline is on the page. */
export function learningButtons(line, shown, alarms, again) {
  const address = path`v1/lines/${line.name}`;
  const variants = Object.keys(line.variants);
  const relearning = variants.filter((name) => {
    const { baseline, learning } = line.variants[name];
    return baseline && learning && !learning.measurements;
  });
  const choice = (names, chosen, all) =>
    line.definition.variant_field &&
    field(
      "Variant",
      select(
        { name: "variant" },
        [...names.filter(Boolean).map((name) => [name, name]), ...(all ? [["", all]] : [])],
        chosen,
      ),
    );
  const fromRange = () =>
    askForRange(line, choice(variants, shown, variants.includes("") && "No variant"));
  return [
    line.position > 0 && h("button", { onclick: fromRange }, "Learn from a range"),
    actionButton("Relearn", {
      explanation:
        `Learns a new baseline from the next ${whole(line.definition.baseline.learn_from)} ` +
        "products. The present one stays in use until then.",
      fields: () => [
        choice(variants, shown, "Every variant"),
        underAlarm("The line is under alarm", alarms, true),
      ],
      act: (values) => send("POST", `${address}/relearn`, values).then(again),
    }),
    relearning.length > 0 &&
      actionButton("Cancel relearning", {
        explanation: "Stops learning. The present baseline stays in use.",
        fields: () => choice(relearning, shown, "Every variant"),
        act: (values) => send("POST", `${address}/cancel-relearn`, values).then(again),
      }),
  ];
}

/** With `asking`, the form cannot be sent until the warning is accepted. */
export function underAlarm(lead, alarms, asking) {
  if (!alarms.length) return null;
  const item = ({ id, sentence }) => h("li", h("a", { href: links.alarm(id) }, sentence));
  return h(
    "div",
    h("p.remark", `◆ ${lead}, so a fault may be learned as normal.`),
    h("ul", alarms.slice(0, 3).map(item)),
    alarms.length > 3 && h("p.quiet", `And ${counted(alarms.length - 3, "more alarm")}.`),
    asking && h("label.check", h("input", { type: "checkbox", required: true }), "Learn anyway"),
  );
}

/** Dates fill in the positions, and the service says which alarms lie between them. */
function askForRange(line, variantField) {
  const position = (value) =>
    h("input", { value, type: "number", min: 1, max: line.position, required: true });
  const first = position(Math.max(line.position - line.definition.baseline.learn_from, 0) + 1);
  const last = position(line.position);
  const dates = h("div.fields", { oninput: look }, periodFields({}));
  const [since, until] = dates.querySelectorAll("input");
  const warning = h("div", { role: "status" });
  let latest = null;

  function look() {
    const range =
      since.value || until.value
        ? period({ since: since.value, until: until.value })
        : { first: first.value, last: last.value };
    const variant = variantField?.querySelector("select").value;
    const asked = get(path`console/lines/${line.name}/stretch`, { ...range, variant });
    latest = asked;
    fill(warning);
    asked.then(
      (found) => {
        if (asked !== latest) return;
        if (!range.first) [first.value, last.value] = [found.first, found.last];
        const alarms = underAlarm("This stretch was under alarm", found.alarms, true);
        warning.replaceChildren(alarms ?? "");
      },
      (error) => asked === latest && fill(warning, h("p.remark", `◆ ${error.message}`)),
    );
  }

  function byPosition() {
    since.value = until.value = "";
    look();
  }

  async function act({ exclude = "", variant, by, comment }) {
    await latest;
    if (warning.querySelector(":invalid")) throw new Refusal(409, "see the warning above");
    const { version } = await send("POST", path`v1/lines/${line.name}/baselines`, {
      first: first.value,
      last: last.value,
      exclude: exclude.split("\n").map((product) => product.trim()).filter(Boolean), // prettier-ignore
      variant,
      by,
      comment,
    });
    location.hash = links.baselines(line.name, version);
  }

  look();
  ask("Learn from a range", {
    explanation:
      "Makes a candidate from a healthy stretch of stored arrivals, chosen by date or by " +
      "position. It is not used until it is activated.",
    wide: true,
    fields: () => [
      variantField && h("div", { onchange: look }, variantField),
      dates,
      h(
        "div.fields",
        { oninput: byPosition },
        field("First position", first),
        field("Last position", last),
      ),
      field("Products to leave out", h("textarea", { name: "exclude" }), "One on each line"),
      warning,
    ],
    act,
  });
}
