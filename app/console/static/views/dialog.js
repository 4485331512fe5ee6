// A button that asks for a few details and then acts. A refusal shows in the dialog, which stays.

import { Refusal } from "../api.js";
import { field, fill, h } from "../dom.js";
import { rememberName, rememberedName } from "../session.js";

/**
 * `fields` makes the form's own controls, and `act` gets the values that were filled in.
 * Unless `signed` is false, the form also asks who is acting, and for a comment, which
 * `reasoned` makes a required reason.
 */
export function actionButton(label, { look, ...question }) {
  return h("button", { class: look, onclick: () => ask(label, question) }, label);
}

/** Runs `act`, with the form's buttons disabled, and shows a refusal in `complaint`. */
export async function submitting(event, complaint, act) {
  event.preventDefault();
  const button = event.target.querySelector("[type=submit]");
  const entries = [...new FormData(event.target)].map(([name, value]) => [name, value.trim()]);
  button.disabled = true;
  fill(complaint);
  try {
    await act(Object.fromEntries(entries.filter(([, value]) => value)));
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    fill(complaint, `✕ ${error.message}`);
  } finally {
    button.disabled = false;
  }
}

export function ask(label, { explanation, fields = () => [], signed = true, reasoned, wide, act }) {
  const complaint = h("p.complaint", { role: "alert" });
  const name = rememberedName();
  const onsubmit = (event) =>
    submitting(event, complaint, async (values) => {
      await act(values);
      if (values.by) rememberName(values.by);
      dialog.close();
    });
  const form = h(
    "form",
    { onsubmit },
    h("h2", label),
    h("p.quiet", explanation),
    fields(),
    signed &&
      field("Your name", h("input", { name: "by", value: name, required: true, maxlength: 200 })),
    signed &&
      field(
        reasoned ? "Reason" : "Comment",
        h("input", { name: "comment", required: reasoned, maxlength: 2000, autocomplete: "off" }),
      ),
    complaint,
    h(
      "div.buttons",
      h("button.primary", { type: "submit" }, label),
      h("button", { type: "button", onclick: () => dialog.close() }, "Cancel"),
    ),
  );
  const dialog = h("dialog", { "aria-label": label, class: wide && "wide" }, form);
  dialog.onclose = () => dialog.remove();
  document.body.append(dialog);
  dialog.showModal();
}
