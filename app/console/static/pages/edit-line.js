// Changes a running line, in a form or as YAML. Nothing is saved until the changes have been shown.

import { Refusal, get, path, send, withQuery } from "../api.js";
import { fill, h, panel, quiet } from "../dom.js";
import { links } from "../links.js";
import { may } from "../session.js";
import { changeTable } from "../views/changes.js";
import { ask, submitting } from "../views/dialog.js";
import { trail } from "../views/line-heading.js";
import { runningForm } from "../views/running-form.js";

export function editLinePage({ name }) {
  const title = `Edit ${name}`;
  if (!may("admin"))
    return { title, node: h("div", h("h1", title), quiet("Changing a line needs an admin key.")) };
  const [switcher, overtaken, body] = [h("div.buttons"), h("div", { role: "status" }), h("div")];
  const complaint = h("p.complaint", { role: "alert" });
  let etag = null;
  let edited = null; // gives what is in the editor

  async function refresh() {
    const stored = await get(path`console/lines/${name}/definition`);
    if (etag === null) {
      etag = stored.etag;
      show("Form", stored);
    }
    const reload = h("button", { type: "button", onclick: () => location.reload() }, "Start again");
    const text = "◆ Someone else has changed this line, so what is below can no longer be saved. ";
    const seen = h("a", { href: links.audit({ line: name }), target: "_blank" }, "See how");
    fill(overtaken, stored.etag !== etag && h("section.panel", h("p.remark", text, seen), reload));
  }

  function show(way, { definition, yaml }) {
    if (way === "Form") {
      const form = runningForm(definition);
      edited = form.definition;
      body.replaceChildren(form.node);
    } else {
      const look = { "aria-label": "YAML", spellcheck: "false", rows: 28 };
      const area = h("textarea.yaml", look, yaml);
      edited = () => new Blob([area.value]);
      body.replaceChildren(panel("Definition", area));
    }
    const other = way === "Form" ? "YAML" : "Form";
    const onclick = async () => {
      fill(complaint);
      try {
        show(other, await proposal());
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        fill(complaint, `✕ ${error.message}`);
        complaint.scrollIntoView({ block: "nearest" });
      }
    };
    fill(switcher, h("button", { onclick }, way === "Form" ? "Edit as YAML" : "Edit in the form"));
  }

  function proposal(headers) {
    return send("POST", path`console/lines/${name}/changes`, edited(), headers);
  }

  async function review() {
    const { definition, changes, effects } = await proposal({ "If-Match": etag });
    if (!changes.length) throw new Refusal(422, "nothing has been changed");
    ask("Save changes", {
      explanation: "They take effect from the next arrival, and go into the audit trail.",
      wide: true,
      reasoned: true,
      fields: () => [
        changeTable(changes),
        effects.map(({ text, warning }) => (warning ? h("p.remark", `◆ ${text}`) : h("p", text))),
      ],
      async act(signature) {
        const address = withQuery(path`v1/lines/${name}`, signature);
        await send("PUT", address, definition, { "If-Match": etag });
        location.hash = links.line(name);
      },
    });
  }

  const node = h(
    "div",
    trail(name),
    h("div.heading", h("h1", title), switcher),
    overtaken,
    h(
      "form",
      { onsubmit: (event) => submitting(event, complaint, review) },
      body,
      complaint,
      h(
        "div.buttons",
        h("button.primary", { type: "submit" }, "Review changes"),
        h("a.button", { href: links.line(name) }, "Discard"),
      ),
    ),
  );
  return { title, node, refresh };
}
