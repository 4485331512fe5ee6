// One line: its stages, pictures, capability and alarms.

import { get, path } from "../api.js";
import { fill, h, panel, quiet, select } from "../dom.js";
import { counted } from "../format.js";
import { links, remember } from "../links.js";
import { may } from "../session.js";
import { alarmTable } from "../views/alarm-table.js";
import { capabilityTable } from "../views/capability.js";
import { Charts } from "../views/charts.js";
import { Heat } from "../views/heat.js";
import { intakePanel } from "../views/intake.js";
import { productSearch } from "../views/line-heading.js";
import { movementsPanel } from "../views/movements.js";
import { Pareto } from "../views/pareto.js";
import { COUNTS, rangeControls } from "../views/range.js";
import { shelvingButtons } from "../views/shelving.js";
import { stageFlow } from "../views/stages.js";
import { badge, lastArrival, remarks, standing } from "../views/standing.js";
import { measurementsOf, studyLinks } from "../views/study.js";
import { toolsPanel } from "../views/tools.js";

const CHARTS_AT_ONCE = 12;
const SHOWN_ALARMS = 6;
const FEWEST_PRODUCTS = 80;

export function linePage({ name, query, again }) {
  const asked = COUNTS.find((count) => count === Number(query.count));
  const view = {
    count: asked ?? 300,
    last: /^[1-9]\d{0,14}$/.test(query.last) ? Number(query.last) : null,
    stage: query.stage ?? null,
    page: 0,
  };
  const onProduct = (product) => (location.hash = links.product(name, product));
  const [heat, charts, pareto] = [new Heat({ onProduct }), new Charts({ onProduct }), new Pareto()];
  const [top, range, choice, moved, capability, recent, intake] = Array.from({ length: 7 }, () =>
    h("div"),
  );
  const tools = h("div");
  const pictures = h(
    "div",
    { hidden: true },
    tools,
    h("section.panel", h("div.heading", h("h2", "Stages by product"), range), heat.node),
    h("section.panel", h("div.heading", h("h2", "Measurements"), choice), charts.node),
    moved,
    capability,
    h("div.pair", panel("Alarms", recent), panel("Alarms by stage", pareto.node)),
  );
  let painted = null;
  let tallied = null;
  let rating = Promise.resolve();
  let mayWiden = !asked;

  function change(changes) {
    mayWiden = false;
    Object.assign(view, { page: 0 }, changes);
    remember(links.line(name, { count: view.count, last: view.last, stage: view.stage }));
    again();
  }

  async function refresh(activeAlarms) {
    const [line, active, { notices }, { shelves }, { alarms }, { rejected }] = await Promise.all([
      get(path`v1/lines/${name}`),
      activeAlarms,
      get("v1/notices", { line: name }),
      get("v1/shelves", { line: name }),
      get("v1/alarms", { line: name, sort: "time", limit: SHOWN_ALARMS }),
      get(path`v1/lines/${name}/rejected`, { limit: 10 }),
    ]);
    const now = standing(line, active, notices, shelves);
    const { stage, pages } = chosenMeasurements(line, view.stage, now.alarm ?? alarms[0]);
    const choose = (chosen) => change({ stage: chosen === view.stage ? null : chosen });
    fill(
      top,
      summary(now, again),
      h(
        "section.panel",
        { class: now.look },
        stageFlow(line.stages, { ...now, chosen: stage, choose }),
        h("div.remarks", remarks(now, again, SHOWN_ALARMS)),
      ),
    );
    fill(range, rangeControls(view, line, change));
    fill(choice, measurementControls(line, stage, pages, view, change));
    fill(
      recent,
      alarms.length ? alarmTable(alarms, ({ id }) => links.alarm(id)) : quiet("None so far."),
      alarms.length === SHOWN_ALARMS &&
        h("p", h("a", { href: links.alarms({ line: name }) }, "All alarms of this line")),
    );
    fill(tools, toolsPanel(line));
    fill(moved, movementsPanel(line));
    fill(intake, intakePanel(line, rejected));
    pictures.hidden = !line.position;
    if (line.position) await Promise.all([paint(now, pages[view.page] ?? pages[0]), tally(alarms)]);
  }

  async function tally(newest) {
    const stamp = JSON.stringify(newest.map(({ id, stages, actions }) => [id, stages, actions]));
    if (stamp === tallied) return;
    pareto.show(await get(path`console/lines/${name}/pareto`), "Those marked false are left out.");
    tallied = stamp;
  }

  /** A replay is the dearest thing that a page asks for, so only when it would differ. */
  async function paint({ line, alarms }, measurement) {
    const wanted = { count: view.count, last: view.last, measurement };
    const reached = [line.position, line.charted].map((position) =>
      Math.min(position, view.last ?? position),
    );
    const stamp = JSON.stringify([
      wanted,
      reached,
      line.definition_version,
      line.baseline,
      alarms.map(({ id, stages, priority }) => [id, stages, priority]),
    ]);
    if (stamp === painted) return;
    const picture = await get(path`console/lines/${name}/picture`, wanted);
    painted = stamp;
    heat.show(picture);
    charts.show(picture, measurement);
    rate(line, picture);
    if (mayWiden) widen(picture);
  }

  /** Nothing waits for this, since it queues with the period reports that others ask for. */
  function rate({ definition }, { first, last }) {
    const isLimited = ({ lsl, usl, limits }) => (lsl ?? usl ?? limits) !== undefined;
    const stamp = painted;
    rating = rating.then(async () => {
      if (stamp !== painted) return;
      const { capability: rows = [] } = measurementsOf(definition).some(isLimited)
        ? await get(path`v1/lines/${name}/capability`, { first, last }).catch(() => ({}))
        : {};
      fill(
        capability,
        rows.length > 0 && panel("Capability of the arrivals shown", capabilityTable(rows)),
      );
    });
  }

  /** Where many stations report separately, a few hundred arrivals are only a few products. */
  function widen({ first, heat }) {
    const products = heat.positions.length * heat.per_column;
    if (first === 1 || products >= FEWEST_PRODUCTS) return;
    const needed = (view.count * FEWEST_PRODUCTS) / Math.max(products, 1);
    change({ count: COUNTS.find((count) => count >= needed) ?? COUNTS.at(-1) });
  }

  return { title: name, node: h("div", top, pictures, intake), refresh };
}

function summary(now, again) {
  const { line, alarm, shelves } = now;
  const stored = line.position ? `${counted(line.position, "arrival")} · ` : "";
  return h(
    "div.heading",
    h("div.title", h("h1", line.name), badge(now), quiet(`${stored}${lastArrival(line)}`)),
    h(
      "div.buttons",
      productSearch(line.name),
      studyLinks(line.name),
      h("a.button", { href: links.baselines(line.name) }, "Baseline"),
      h("a.button", { href: links.audit({ line: line.name }) }, "Changes"),
      may("admin") && h("a.button", { href: links.edit(line.name) }, "Edit"),
      may("operate") && shelvingButtons(line, shelves, alarm?.stages[0], again),
    ),
  );
}

function namesOf(stages) {
  return stages.flatMap((stage) => stage.measurements.map(({ name }) => name));
}

function isLarge(definition) {
  return namesOf(definition.stages).length > CHARTS_AT_ONCE;
}

/** A small line shows every chart. A large one shows a stage's, those of the alarm first. */
function chosenMeasurements({ definition }, wanted, alarm) {
  const called = (name) => definition.stages.find((stage) => stage.name === name);
  const large = isLarge(definition);
  const stage =
    called(wanted) ?? (large ? (called(alarm?.stages[0]) ?? definition.stages[0]) : null);
  const isNamed = (name) =>
    alarm?.findings.some((finding) => finding.measurement === name) ?? false;
  const names = namesOf(stage ? [stage] : definition.stages);
  if (large) names.sort((a, b) => isNamed(b) - isNamed(a));
  const pages = [];
  while (names.length) pages.push(names.splice(0, CHARTS_AT_ONCE));
  return { stage: stage?.name, pages };
}

function measurementControls(line, stage, pages, view, change) {
  const stages = line.stages.map(({ name }) => [name, name]);
  const options = isLarge(line.definition) ? stages : [["", "All stages"], ...stages];
  const onchange = (event) => change({ stage: event.target.value || null });
  const turn = () => change({ page: (view.page + 1) % pages.length });
  return h(
    "div.buttons",
    select({ "aria-label": "Stage", onchange }, options, stage ?? ""),
    pages.length > 1 &&
      h("button", { onclick: turn }, `Next charts (${view.page + 1} of ${pages.length})`),
  );
}
