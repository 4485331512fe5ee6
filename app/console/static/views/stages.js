// A line as its stages in flow order. Trouble shows as colour, a symbol and a word.

import { h } from "../dom.js";
import { isLow, isMild } from "../urgency.js";

/** Given their `line`, stages show their levels. With `choose` they are buttons; one is `chosen`. */
export function stageFlow(stages, { line, alarm, notices = [], shelves = [], ...more }) {
  const { alarms = alarm ? [alarm] : [], chosen, choose } = more;
  // A fault raises the levels of innocent stages too, so they are not shown beside a fresh one.
  const hasLevels = line?.status === "monitoring" && !alarms.some((each) => !each.standing);
  const box = ({ name, level }) => {
    const [look, word] = condition(name, alarms, notices);
    const shelved = shelves.some((shelf) => shelf.stage === name);
    const button = choose && {
      onclick: () => choose(name),
      "aria-pressed": String(name === chosen),
    };
    return h(
      `${choose ? "button" : "div"}.stage`,
      { class: look, ...button },
      h("span.name", name),
      word && h("span.word", word),
      !word && hasLevels && levelBar(name, level),
      shelved && h("span.word", "shelved"),
    );
  };
  const attributes = { "aria-label": "Stages in flow order", class: stages.length > 8 && "many" };
  return h(
    "ol.flow",
    attributes,
    stages.map((stage) => h("li", box(stage))),
  );
}

function condition(stage, alarms, notices) {
  const named = alarms.flatMap((alarm) =>
    alarm.findings.filter((each) => each.stage === stage).map((finding) => ({ alarm, finding })),
  );
  const lasting = named.filter(({ alarm, finding }) => !alarm.cleared && !isOver(alarm, finding));
  const grave = lasting.filter(({ alarm, finding }) => !isMild(alarm, finding));
  if (grave.length)
    return [grave.every(({ alarm }) => alarm.acknowledged) ? "faulty seen" : "faulty", "▲ fault"];
  if (lasting.length) return ["changed", "△ changed"];
  if (named.length) return ["was-faulty", "△ was faulty"];
  if (alarms.some((alarm) => !isLow(alarm) && alarm.alternatives.includes(stage)))
    return ["rival", "? possible"];
  const kinds = notices.filter((notice) => notice.stage === stage).map((notice) => notice.kind);
  if (kinds.includes("silent")) return ["noticed", "◆ silent"];
  return kinds.includes("out_of_spec") ? ["noticed", "◆ out of spec"] : [null, null];
}

/** An alarm that is still active shows at some stage, even if it is about one wild reading. */
function isOver(alarm, finding) {
  return finding.ended && alarm.findings.some((other) => !other.ended);
}

function levelBar(stage, level) {
  const title = `${Math.round(100 * level)}% of the alarm limit`;
  return h("progress", {
    role: "meter", // a <meter> cannot be styled alike in all browsers
    value: Math.min(level, 1).toFixed(2),
    title,
    "aria-label": `${stage}: ${title}`,
  });
}
