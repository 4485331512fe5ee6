// Correcting or voiding a stored reading, and what shows of it afterwards.

import { Refusal, path, send } from "../api.js";
import { field, h, select } from "../dom.js";
import { moment } from "../format.js";
import { actionButton } from "./dialog.js";

export function correctionButton(line, { position, values, corrections = [] }, again) {
  const voided = corrections.map(({ measurement }) => [measurement, "void"]);
  const readings = Object.entries({ ...Object.fromEntries(voided), ...values });
  const choices = readings.map(([name, value]) => [name, `${name}: ${value}`]);
  return actionButton("Correct", {
    explanation:
      "The original stays on record. Pictures, capability and later baselines use the " +
      "correction. Alarms that were raised stay as they are.",
    reasoned: true,
    fields: () => [
      field("Reading", select({ name: "measurement" }, choices)),
      field("Correct value", h("input", { name: "value", type: "number", step: "any" })),
      h("label.check", h("input", { name: "voided", type: "checkbox" }), "Void it instead"),
    ],
    async act({ value, voided, ...rest }) {
      if (!value === !voided) throw new Refusal(422, "give the correct value, or void the reading");
      const body = { position, value: voided ? null : Number(value), ...rest };
      await send("POST", path`v1/lines/${line}/corrections`, body);
      again();
    },
  });
}

export function correctionNotes({ corrections = [] }) {
  return corrections.map(({ measurement, original, value, time, by, comment }) =>
    h(
      "p.remark",
      `◆ ${measurement} `,
      h("s", original),
      value === null ? " voided" : ` corrected to ${value}`,
      `${by ? ` by ${by}` : ""}, ${moment(time)}: ${comment}`,
    ),
  );
}
