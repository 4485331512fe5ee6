// One source: its health, the tags that it hears, and what the line uses each of them for.

import { Refusal, get, now, path, send } from "../api.js";
import { field, fill, h, panel, quiet, select, table } from "../dom.js";
import { ago, moment, whole } from "../format.js";
import { links } from "../links.js";
import { actionButton } from "../views/dialog.js";
import { KINDS, sourceForm } from "../views/source-form.js";
import { health } from "./sources.js";

const SHOWN_TAGS = 100;
const HEARD = { mqtt: "Topic", sparkplug: "Metric", opcua: "Node", folder: "File" };

export function sourcePage({ name, again }) {
  const address = path`v1/sources/${name}`;
  const [heading, state, tagList, editor] = [h("div.heading"), h("div"), h("div"), h("div")];
  const complaint = h("p.complaint", { role: "alert" });
  const filter = h("input", { type: "search", oninput: () => showTags() });
  let source, line;
  let tags = [];

  async function readLine() {
    line = await get(path`console/lines/${source.line}/definition`);
  }

  async function pick(tag, use) {
    const definition = structuredClone(line.definition);
    for (const each of usesOf(definition)) {
      if (each.id === use) each.holder[each.key] = tag;
      else if (each.holder[each.key] === tag) delete each.holder[each.key];
    }
    fill(complaint);
    try {
      await send("PUT", path`v1/lines/${source.line}`, definition, { "If-Match": line.etag });
      await readLine();
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      fill(complaint, `✕ ${error.message}`);
    }
    tagList.replaceChildren();
    showTags();
  }

  function showTags() {
    if (!line) return;
    const uses = usesOf(line.definition);
    const options = [["", "—"], ...uses.map(({ id, label }) => [id, label])];
    const picker = (tag) =>
      select(
        { "aria-label": `Use ${tag} as`, onchange: (event) => pick(tag, event.target.value) },
        options,
        uses.find(({ holder, key }) => holder[key] === tag)?.id ?? "",
      );
    const picks = source.kind !== "folder";
    const row = ({ name: tag, value, time }) => [
      h("code", tag),
      value,
      h("span.unbroken", ago(time, now())),
      ...(picks ? [picker(tag)] : []),
    ];
    const found = tags.filter((tag) => tag.name.toLowerCase().includes(filter.value.toLowerCase()));
    const headings = [HEARD[source.kind], "*Latest", "Heard", ...(picks ? ["Use as"] : [])];
    fill(
      tagList,
      found.length ? table(headings, found.slice(0, SHOWN_TAGS).map(row)) : quiet("Nothing yet."),
      found.length > SHOWN_TAGS && quiet(`${found.length - SHOWN_TAGS} more; narrow the search.`),
    );
  }

  async function save(_, definition) {
    await send("PUT", address, definition);
    editor.replaceChildren();
    window.scrollTo(0, 0);
    again();
  }

  async function refresh() {
    [source, { tags }] = await Promise.all([get(address), get(`${address}/tags`)]);
    await readLine();
    fill(
      heading,
      h("h1", name),
      h(
        "p.quiet",
        `${KINDS[source.kind].label} from ${source.url ?? source.path}, for the line `,
        h("a", { href: links.line(source.line) }, source.line),
      ),
      actionButton("Delete", {
        explanation: `Disconnects ${name}. What it has delivered stays.`,
        signed: false,
        act: () => send("DELETE", address).then(() => (location.hash = "#/sources")),
      }),
    );
    fill(state, panel("Health", h("p", health(source)), counts(source), gaps(source)));
    // A row that moved would put another tag under the open list.
    if (!tagList.querySelector("select:focus")) showTags();
    if (!editor.hasChildNodes()) editor.append(panel("Settings", sourceForm(source, [], save)));
  }

  const about = quiet("Payloads and files that name their own fields need nothing picked.");
  const live = panel("What it hears", about, field("Search", filter), complaint, tagList);
  return { title: name, node: h("div", heading, state, live, editor), refresh };
}

/** The places in a definition that can name a tag. */
function usesOf(definition) {
  const { stages } = definition;
  const use = (label, holder, key) => ({ id: label, label, holder, key });
  const ofStage = (stage) => [
    ...stage.measurements.map((each) => use(`${stage.name}: ${each.name}`, each, "source")),
    ...(stages.length > 1 ? [use(`The serial at ${stage.name}`, stage, "product_field")] : []),
  ];
  return [use("The serial", definition, "product_field"), ...stages.flatMap(ofStage)];
}

function counts({ received, accepted, duplicates, rejected, gaps }) {
  const headings = [">Received", ">Arrivals stored", ">Duplicates", ">Rejected", ">Gaps"];
  return [
    table(headings, [[received, accepted, duplicates, rejected, gaps].map(whole)]),
    rejected > 0 && quiet("The line's page says why each was rejected."),
  ];
}

function gaps({ latest_gaps: latest }) {
  const row = ({ since, until, reason }) => [moment(since), moment(until), reason];
  const headings = ["Data may be missing from", "Until", "*Cause"];
  return latest.length > 0 && table(headings, latest.slice(0, 10).map(row));
}
