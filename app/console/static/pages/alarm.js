// One alarm: what is wrong, why Stagewatch thinks so, what to quarantine, and what to do.

import { get, path } from "../api.js";
import { fill, h, panel, quiet } from "../dom.js";
import { counted, moment, place, whole } from "../format.js";
import { links } from "../links.js";
import { may } from "../session.js";
import { alarmState, priorityText } from "../views/alarm-table.js";
import { Charts } from "../views/charts.js";
import { findings } from "../views/findings.js";
import { actionLog, handlingButtons } from "../views/handling.js";
import { Heat } from "../views/heat.js";
import { trail } from "../views/line-heading.js";
import { shelvingButtons } from "../views/shelving.js";
import { stageFlow } from "../views/stages.js";
import { badge, shelfText } from "../views/standing.js";

const [BEFORE, AFTER, LONGEST] = [150, 50, 2000]; // arrivals around the fault, and in all
const MOST_CHARTS = 8;
const SHOWN_PRODUCTS = 100;
const ENDINGS = {
  evidence: "by itself",
  repaired: "by a repair",
  accepted: "by accepting its level",
  superseded: "by a newer alarm",
  idle: "as no longer running",
  relearn: "as the new normal",
  baseline: "by a new baseline",
  redefined: "by a new definition",
};

export function alarmPage({ id, again }) {
  const options = { onProduct: (product) => (location.hash = links.product(lineName, product)) };
  const [heat, charts] = [new Heat(options), new Charts(options)];
  const [top, evidence, beyond, suspects, actions] = Array.from({ length: 5 }, () => h("div"));
  const bottom = h("div.pair.even", suspects, actions);
  const pictures = h(
    "section.panel",
    { hidden: true },
    h("h2", "Evidence"),
    evidence,
    charts.node,
    heat.node,
    beyond,
  );
  let lineName = null;
  let painted = null;
  let listed = null;

  async function refresh() {
    const alarm = await get(path`v1/alarms/${id}`);
    lineName = alarm.line;
    const at = { first: alarm.opened.position, limit: 1 };
    const [line, { shelves }, { arrivals }] = await Promise.all([
      get(path`v1/lines/${alarm.line}`),
      get("v1/shelves", { line: alarm.line }),
      alarm.opened.time ? { arrivals: [] } : get(path`v1/lines/${alarm.line}/measurements`, at),
    ]);
    const received = arrivals[0]?.received;
    fill(top, trail(alarm.line), summary(alarm, line, shelves, received, again));
    fill(evidence, findings(alarm));
    fill(actions, panel("Actions", actionLog(alarm.actions)));
    pictures.hidden = false;
    await Promise.all([count(alarm, line), paint(alarm, line)]);
  }

  /** A long fault has many suspects, so they are counted again only if they may have changed. */
  async function count(alarm, line) {
    const stamp = JSON.stringify([line.position, alarm.findings, alarm.cleared]);
    if (stamp === listed) return;
    const found = await get(path`v1/alarms/${id}/products`, { limit: SHOWN_PRODUCTS });
    fill(suspects, suspectsPanel(alarm, found));
    listed = stamp;
  }

  async function paint(alarm, line) {
    const first = Math.max(alarm.onset.position - BEFORE, 1);
    const end = Math.min((alarm.cleared?.position ?? Infinity) + AFTER, line.position);
    const last = Math.min(end, first + LONGEST - 1);
    const named = [
      ...alarm.findings.map((each) => each.measurement),
      ...alarm.findings.flatMap((each) => each.alternatives),
    ];
    const wanted = {
      last,
      count: last - first + 1,
      measurement: [...new Set(named)].slice(0, MOST_CHARTS),
    };
    const stamp = JSON.stringify([wanted, alarm.cleared, alarm.stages, alarm.priority]);
    if (stamp === painted) return;
    const picture = await get(path`console/lines/${alarm.line}/picture`, wanted);
    painted = stamp;
    const own = picture.alarms.filter((each) => each.id === alarm.id);
    charts.show({ ...picture, alarms: own }, wanted.measurement);
    heat.show(picture);
    const onLine = h(
      "a",
      { href: links.line(alarm.line, { last: alarm.cleared && end, count: 1000 }) },
      "See it on the line's page",
    );
    const missing = picture.first > picture.last ? "These readings are no longer stored. " : "";
    fill(
      beyond,
      h(
        "p",
        missing,
        last < end &&
          `The pictures show the first ${whole(LONGEST - BEFORE)} arrivals of the fault. `,
        onLine,
      ),
    );
  }

  return { title: `Alarm ${id}`, node: h("div", top, pictures, bottom), refresh };
}

function summary(alarm, line, shelves, received, again) {
  const state = alarmState(alarm);
  const fact = (term, mark, more) =>
    h(
      "div",
      h("dt", term),
      h(
        "dd",
        place(mark),
        mark.time && h("div.quiet", moment(mark.time)),
        more && h("div.quiet", more),
      ),
    );
  return h(
    "section.panel",
    { class: state.look },
    h(
      "div.title",
      badge(state),
      quiet(
        [
          `Alarm ${alarm.id}`,
          priorityText(alarm),
          alarm.variant && `variant ${alarm.variant}`,
          state.detail,
        ]
          .filter(Boolean)
          .join(" · "),
      ),
    ),
    h("h1.sentence", alarm.sentence),
    stageFlow(line.stages, { alarm, shelves }),
    h(
      "dl.facts",
      fact("Onset", alarm.onset),
      fact("Opened", alarm.opened, received && `received ${moment(received)}`),
      alarm.standing && fact("Standing since", alarm.standing),
      alarm.cleared && fact(`Cleared ${ENDINGS[alarm.cleared_by] ?? ""}`, alarm.cleared),
      h(
        "div",
        h("dt", "Charted against"),
        h(
          "dd",
          h(
            "a",
            { href: links.baselines(alarm.line, alarm.baseline) },
            `baseline ${alarm.baseline}`,
          ),
        ),
      ),
    ),
    shelves.map((shelf) => quiet(shelfText(shelf))),
    may("operate") &&
      h(
        "div.buttons",
        handlingButtons(alarm, line, again),
        shelvingButtons(line, shelves, alarm.stages[0], again),
      ),
  );
}

function suspectsPanel(alarm, { products, count }) {
  const isNamed = products.some(({ product }) => product);
  const span = `They have no ids, and begin at position ${whole(products[0]?.position ?? 0)}.`;
  const item = (each) =>
    h(
      "li",
      each.product
        ? h("a", { href: links.product(alarm.line, each.product, each.field) }, each.product)
        : place(each),
    );
  const holders = products.some(({ field }) => field) ? ", and assemblies that hold them" : "";
  const shown =
    isNamed && count > products.length ? ` These are the first ${products.length}.` : "";
  return panel(
    counted(count, "suspect product"),
    quiet(`Those that passed a faulty stage during its fault${holders}.${shown}`),
    h("ul.products", isNamed ? products.map(item) : products.length > 0 && h("li", span)),
    h(
      "a.button",
      { href: path`v1/alarms/${alarm.id}/products?format=csv`, download: true },
      "Download all as CSV",
    ),
  );
}
