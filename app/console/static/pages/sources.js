// Where data comes from: each source's health, and a form to add one.

import { Refusal, get, now, path, send } from "../api.js";
import { fill, h, panel, quiet, table } from "../dom.js";
import { ago, whole } from "../format.js";
import { links } from "../links.js";
import { KINDS, sourceForm } from "../views/source-form.js";

export function sourcesPage() {
  const [list, editor] = [h("div"), h("div")];
  let sources = [];

  async function save(name, definition, stages) {
    if (sources.some((each) => each.name === name)) {
      throw new Refusal(409, `there is a source "${name}" already; open it to change it`);
    }
    const line = path`v1/lines/${definition.line}`;
    if (stages) await send("PUT", line, { stages }, { "If-None-Match": "*" });
    try {
      await send("PUT", path`v1/sources/${name}`, definition);
    } catch (error) {
      // So that the form can be mended and sent again.
      if (stages && error.status >= 400 && error.status < 500) await send("DELETE", line);
      throw error;
    }
    location.hash = sourceLink(name);
  }

  const row = (source) => [
    h("a", { href: sourceLink(source.name) }, source.name),
    KINDS[source.kind].label,
    source.url ?? source.path,
    h("a", { href: links.line(source.line) }, source.line),
    health(source),
    whole(source.accepted),
    whole(source.gaps),
  ];

  async function refresh() {
    ({ sources } = await get("v1/sources"));
    const headings = ["Name", "Kind", "From", "Line", "*State", ">Stored", ">Gaps"];
    const none = quiet("None yet. Gateways can also post to a line.");
    fill(list, h("section.panel", sources.length ? table(headings, sources.map(row)) : none));
    if (editor.hasChildNodes()) return;
    const lines = (await get("v1/lines")).lines.map((line) => line.name);
    editor.replaceChildren(panel("Add a source", sourceForm(null, lines, save)));
  }

  const about = quiet("Brokers, controllers and folders that Stagewatch reads by itself.");
  const heading = h("div.heading", h("h1", "Sources"), about);
  return { title: "Sources", node: h("div", heading, list, editor), refresh };
}

export function health({ connected, problem, last_message: last }) {
  if (problem) return h("span.complaint", `✕ ${problem}`);
  if (!connected) return h("span", "Connecting…");
  return h("span", `✓ Connected; ${last ? `last heard ${ago(last, now())}` : "nothing heard yet"}`);
}

function sourceLink(name) {
  return path`#/sources/${name}`;
}
