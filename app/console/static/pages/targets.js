// Where notifications go: each target's health, a test of it, and a form to add or change one.

import { Refusal, get, now, path, send } from "../api.js";
import { fill, h, panel, quiet, table } from "../dom.js";
import { ago, counted } from "../format.js";
import { actionButton } from "../views/dialog.js";
import { KINDS, durationText, targetForm } from "../views/target-form.js";

export function targetsPage({ again }) {
  const [list, editor, outcome] = [h("div"), h("div"), h("div", { role: "status" })];
  let targets = [];

  const tell = (...words) => fill(outcome, words.length > 0 && h("section.panel", words));

  async function test(name, ...more) {
    tell(h("p", `Testing ${name}…`), more);
    let problem;
    try {
      ({ problem } = await send("POST", path`v1/targets/${name}/test`));
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      problem = error.message;
    }
    const failed = problem && h("p.complaint", `✕ The test of ${name} failed: ${problem}`);
    tell(failed || h("p", `✓ ${name} took a test message.`), more);
    again();
  }

  function edit(target) {
    async function save(name, definition) {
      if (!target && targets.some((each) => each.name === name)) {
        throw new Refusal(409, `there is a target "${name}" already; use its Change button`);
      }
      const { secret } = await send("PUT", path`v1/targets/${name}`, definition);
      edit(null);
      again();
      window.scrollTo(0, 0);
      test(name, secret && h("p", "Its signing secret, shown only now: ", h("code", secret)));
    }
    const form = targetForm(target, save, () => edit(null));
    editor.replaceChildren(panel(target ? `Change ${target.name}` : "Add a target", form));
    if (target) form.elements.url.focus();
  }

  const row = (target) => [
    h("strong", target.name),
    KINDS[target.kind]?.label ?? target.kind,
    target.to?.join(", ") ?? target.origin,
    hears(target),
    health(target),
    h(
      "div.buttons.unbroken",
      h("button", { onclick: () => test(target.name) }, "Test"),
      h("button", { onclick: () => edit(target) }, "Change"),
      actionButton("Delete", {
        explanation: `Removes ${target.name}, with the messages that wait for it.`,
        signed: false,
        act: () => send("DELETE", path`v1/targets/${target.name}`).then(() => (tell(), again())),
      }),
    ),
  ];

  async function refresh() {
    ({ targets } = await get("v1/targets"));
    fill(
      list,
      h(
        "section.panel",
        targets.length
          ? table(["Name", "Kind", "To", "Hears", "*State", "Actions"], targets.map(row))
          : quiet("None yet, so nobody is told of an alarm."),
      ),
    );
  }

  edit(null);
  const heading = h("div.heading", h("h1", "Targets"), quiet("Where alarms and notices are sent."));
  return { title: "Targets", node: h("div", heading, outcome, list, editor), refresh };
}

function hears({ lines, min_priority: least, after, events }) {
  const priority = { normal: "normal and high priority", high: "high priority" }[least];
  const waiting = after && `unacknowledged for ${durationText(after)}`;
  const limits = [lines?.join(", ") ?? "All lines", priority, waiting, events?.join(", ")];
  return limits.filter(Boolean).join("; ");
}

function health({ problem, last_delivery: last, pending, abandoned }) {
  return [
    problem
      ? h("span.complaint", `✕ ${problem}`)
      : h("span", last ? `Delivered ${ago(last, now())}` : "No alarm or notice sent yet"),
    pending > 0 && `; ${counted(pending, "message")} waiting`,
    abandoned > 0 && `; ${counted(abandoned, "message")} given up`,
  ];
}
