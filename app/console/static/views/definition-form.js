// A drafted line definition as a form. Measurements with the same stage name make one stage.

import { field, fill, h, panel, quiet, select } from "../dom.js";
import { counted, number } from "../format.js";
import { columnRoles } from "./column-roles.js";
import { stageFlow } from "./stages.js";

const DATE_ORDERS = [
  ["", "Work it out"],
  ["dmy", "Day first"],
  ["mdy", "Month first"],
];
const DECIMALS = [
  ["", "Work it out"],
  [".", "Point: 1.5"],
  [",", "Comma: 1,5"],
];

/** A `running` draft is that of a line that exists, and has no file. */
export function definitionForm(draft, name) {
  const { running, definition: given } = draft;
  const flow = h("div.preview");
  const columns = columnRoles(draft);
  const qualities = qualityCodes(draft);
  const here =
    running ? given.timezone : (Intl.DateTimeFormat().resolvedOptions().timeZone ?? "UTC");
  const zones = [...new Set([here, "UTC", ...Intl.supportedValuesOf("timeZone")])];
  const count = (value) => h("input", { type: "number", min: 20, required: true, value });
  const settings = {
    learnFrom: count(given.baseline.learn_from),
    arl0: count(given.arl0),
    timezone: select({}, zones.map((zone) => [zone, zone]), here), // prettier-ignore
    dateOrder: select({}, DATE_ORDERS, running && given.date_order),
    decimal: select({}, DECIMALS, running && given.decimal),
  };
  let lengthIsOwn = false;
  settings.learnFrom.oninput = () => (lengthIsOwn = true);

  function definition() {
    const { long_rows: long } = given;
    return {
      ...columns.keys(settings.decimal.value),
      long_rows: long && { ...long, good: qualities.good() },
      baseline: { learn_from: settings.learnFrom.valueAsNumber },
      arl0: settings.arl0.valueAsNumber,
      timezone: settings.timezone.value,
      date_order: settings.dateOrder.value || null,
      decimal: settings.decimal.value || null,
    };
  }

  /** A length that the part types can fill, unless the person has typed their own. */
  function proposeLength(length) {
    if (!lengthIsOwn) settings.learnFrom.value = length;
  }

  function showFlow() {
    const stages = columns.stageNames().map((stage) => ({ name: stage }));
    fill(flow, stageFlow(stages, {}));
  }

  showFlow();
  const node = h(
    "div",
    { oninput: showFlow },
    panel(
      "Line",
      draft.doubts.map((doubt) => h("p.remark", `◆ Note: ${doubt}.`)),
      h(
        "div.settings",
        !running &&
          field("Name", h("input", { name: "name", value: name, required: true, maxlength: 100 })),
        field("Healthy products to learn from", settings.learnFrom),
        field("Products between false alarms", settings.arl0),
        field("Time zone", settings.timezone),
        field("Dates", settings.dateOrder),
        field("Decimal mark", settings.decimal),
      ),
      qualities.node,
    ),
    panel(
      "Columns and stages",
      quiet(
        (running ? "" : "This is a guess. ") +
          "Give each station's measurements the same stage name, " +
          "in the order that a product passes them.",
      ),
      flow,
      columns.node,
    ),
  );
  return { node, definition, proposeLength };
}

/** With none ticked, the service goes by what the codes themselves show. */
function qualityCodes({ qualities, definition }) {
  const boxes = qualities.map(({ code }) => h("input", { type: "checkbox", value: code }));
  const choice = ({ code, count, typical }, index) =>
    h("label.check", boxes[index], `${code}: ${counted(count, "value")} near ${number(typical)}`);
  const good = () => boxes.filter((box) => box.checked).map((box) => box.value);
  return {
    good: () => (good().length ? good() : null),
    node:
      qualities.length > 0 && [
        quiet(`Which codes of "${definition.long_rows.quality}" mean good? Tick them to be sure.`),
        h("div.buttons", qualities.map(choice)),
      ],
  };
}
