// The bar at the top of every page.

import { Refusal } from "../api.js";
import { h } from "../dom.js";
import { may, session, signOut } from "../session.js";
import { isLow } from "../urgency.js";
import { ask } from "./dialog.js";

export function bar(activeAlarms, live) {
  const brand = h(
    "a.brand",
    { href: "#/" },
    h("img", { src: "static/icon.svg", alt: "" }),
    "Stagewatch",
  );
  if (!session.signed_in) return brand;
  const [look, mark] = activeAlarms.every(isLow) ? ["low", "△"] : [null, "▲"];
  const count =
    activeAlarms.length > 0 &&
    h("span.count", { class: look }, `${mark} ${activeAlarms.length} active`);
  return [
    brand,
    h(
      "nav",
      { "aria-label": "Pages" },
      tab("#/", /^(#\/?)?$|^#\/lines/, "Lines"),
      tab("#/alarms", /^#\/alarms/, "Alarms", count),
      tab("#/notices", /^#\/notices/, "Notices"),
      tab("#/audit", /^#\/audit/, "Audit trail"),
      may("admin") && tab("#/new", /^#\/new/, "New line"),
      may("admin") && tab("#/sources", /^#\/sources/, "Sources"),
      may("admin") && tab("#/targets", /^#\/targets/, "Targets"),
      h("a", { href: "docs" }, "API"),
    ),
    h("span.link-state", live ? "● Live" : "○ Not live"),
    session.keys_required && h("button", { onclick: leave }, `Sign out ${session.name}`),
  ];
}

function tab(href, pattern, ...label) {
  return h("a", { href, "aria-current": pattern.test(location.hash) && "page" }, label);
}

async function leave() {
  const act = () => signOut().then(() => location.reload());
  try {
    await act();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    const explanation = `You are still signed in: ${error.message}.`;
    ask("Sign out", { explanation, signed: false, act });
  }
}
