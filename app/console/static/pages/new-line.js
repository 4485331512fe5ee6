// Creates a line from a dropped file: the service guesses a definition, and a form corrects it.

import { Refusal, get, path, send, withQuery } from "../api.js";
import { fill, h, panel, quiet } from "../dom.js";
import { counted } from "../format.js";
import { links } from "../links.js";
import { may } from "../session.js";
import { definitionForm } from "../views/definition-form.js";
import { submitting } from "../views/dialog.js";
import { readRows } from "../views/read-rows.js";

const PAUSE_MS = 400;

export function newLinePage() {
  const title = "New line";
  if (!may("admin"))
    return { title, node: h("div", h("h1", title), quiet("Creating a line needs an admin key.")) };
  const [status, step] = [h("p", { role: "status" }), h("div")];
  const picker = h("input", {
    type: "file",
    multiple: true,
    "aria-label": "Data file",
    onchange: () => take([...picker.files]),
  });
  const zone = h(
    "label.panel.drop",
    h("strong", "Drop an export of the line's measurements here"),
    h("span.quiet", "CSV, Excel, JSON, Q-DAS or LabVIEW, starting with a healthy stretch"),
    picker,
  );
  const node = h("div", h("div.heading", h("h1", title)), zone, status, step);
  node.ondragover = (event) => {
    event.preventDefault();
    zone.classList.add("over");
  };
  node.ondragleave = () => zone.classList.remove("over");
  node.ondrop = (event) => {
    event.preventDefault();
    zone.classList.remove("over");
    picker.files = event.dataTransfer.files;
    take([...picker.files]);
  };

  async function take(files) {
    if (!files.length) return;
    step.replaceChildren();
    fill(status, `Reading ${files[0].name}…`);
    try {
      const file = together(files);
      const draft = await send("POST", "console/draft", file);
      if (files[0] !== picker.files[0]) return;
      step.replaceChildren(review(file, draft, step));
      step.querySelector("input").focus();
      fill(status);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      fill(status, h("span.complaint", `✕ ${files[0].name}: ${error.message}`));
    }
  }

  return { title, node };
}

/** One file, or a Q-DAS description followed by its values. */
function together(files) {
  if (files.length === 1) return files[0];
  const [description, values] = [/\.dfd$/i, /\.dfx$/i].map((ending) =>
    files.find(({ name }) => ending.test(name)),
  );
  if (files.length > 2 || !description || !values) {
    throw new Refusal(422, "drop one file at a time, or a DFD file with its DFX file");
  }
  return new File([description, "\n\f\n", values], description.name);
}

function review(file, draft, step) {
  const complaint = h("p.complaint", { role: "alert" });
  const form = definitionForm(draft, suggestedName(file.name));
  const load = h("input", { type: "checkbox", checked: true });
  const rows = h("div", { "aria-live": "polite" }, quiet("Reading…"));
  let [timer, asked] = [null, null];

  async function preview() {
    const mine = (asked = {});
    try {
      const reply = await read(file, form.definition());
      if (mine !== asked) return;
      form.proposeLength(reply.learn_from);
      fill(rows, readRows(reply, form.definition()));
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      if (mine === asked) fill(rows, h("p.remark", `◆ To settle first: ${error.message}.`));
    }
  }

  function previewSoon() {
    clearTimeout(timer);
    timer = setTimeout(preview, PAUSE_MS);
  }

  async function create({ name }) {
    clearTimeout(timer);
    const { lines } = await get("v1/lines");
    if (lines.some((line) => line.name === name)) {
      throw new Refusal(409, `there is already a line "${name}"; choose another name`);
    }
    if (load.checked) form.proposeLength((await read(file, form.definition())).learn_from);
    const definition = form.definition();
    const onlyNew = { "If-None-Match": "*" };
    await send("PUT", path`v1/lines/${name}`, definition, onlyNew).catch((error) => {
      throw new Refusal(error.status, withNames(error.message, definition));
    });
    const reply = load.checked ? await upload(name, file) : { rejected: [], warnings: [] };
    if (reply.rejected.length || reply.warnings.length) step.replaceChildren(outcome(name, reply));
    else location.hash = links.line(name, { count: reply.accepted > 300 ? 1000 : null });
  }

  preview();
  return h(
    "form",
    { onsubmit: (event) => submitting(event, complaint, create), oninput: previewSoon },
    form.node,
    panel("The rows as read", rows),
    complaint,
    h(
      "div.buttons",
      h("button.primary", { type: "submit" }, "Create line"),
      h("label.check", load, "Load this file's rows into it"),
    ),
  );
}

/** Nothing is stored. */
async function read(file, definition) {
  const written = new Blob([JSON.stringify(definition)]);
  const address = withQuery("console/draft", { definition_bytes: written.size });
  const reply = await send("POST", address, new Blob([written, file]));
  if (reply.problem) throw new Refusal(422, withNames(reply.problem, definition));
  return reply;
}

/** Nobody here has seen the definition, so stages[0].measurements[2] would mean nothing. */
function withNames(message, { stages }) {
  return message.replace(
    /stages\[(\d+)\](?:\.measurements\[(\d+)\])?(\.)?/g,
    (place, stage, index, more) => {
      const named = index ? stages[stage]?.measurements[index] : stages[stage];
      return named ? `${index ? "" : "stage "}"${named.name}"${more ? ", " : ""}` : place;
    },
  );
}

async function upload(name, file) {
  try {
    return await send("POST", path`v1/lines/${name}/measurements`, file);
  } catch (error) {
    const left = await send("DELETE", path`v1/lines/${name}`).then(
      () => "so no line was created",
      () => `and the line "${name}" could not be removed again`,
    );
    throw new Refusal(error.status, `the rows were not loaded, ${left}: ${error.message}`);
  }
}

function outcome(name, { accepted, duplicates, rejected, warnings }) {
  const notes = [
    ...warnings,
    ...rejected.slice(0, 10).map(({ row, reason }) => `Rejected row ${row}: ${reason}`),
  ];
  return h(
    "section.panel",
    h("h2", `Created ${name}`),
    h(
      "p",
      `${counted(accepted, "row")} stored, `,
      `${counted(duplicates, "duplicate")}, ${rejected.length} rejected.`,
    ),
    h(
      "ul",
      notes.map((note) => h("li", note)),
    ),
    h("a.button.primary", { href: links.line(name, { count: 1000 }) }, "Open the line"),
  );
}

function suggestedName(fileName) {
  const words = fileName.replace(/(\.\w+)+$/, "").match(/[\p{L}\p{N}_]+/gu) ?? ["line"];
  return words.join("-").slice(0, 100);
}
