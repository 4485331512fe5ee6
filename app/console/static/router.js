// Which page an address opens.
//
// A page is a function of the address's parts, its query and `again`, which asks for a refresh.
// It returns its `title`, its `node`, and `refresh`, which loads its data and fills the node.

import { h, quiet } from "./dom.js";
import { alarmPage } from "./pages/alarm.js";
import { alarmsPage } from "./pages/alarms.js";
import { auditPage } from "./pages/audit.js";
import { baselinesPage } from "./pages/baselines.js";
import { capabilityPage } from "./pages/capability.js";
import { controlChartPage } from "./pages/control-chart.js";
import { editLinePage } from "./pages/edit-line.js";
import { entryPage } from "./pages/entry.js";
import { linePage } from "./pages/line.js";
import { newLinePage } from "./pages/new-line.js";
import { noticesPage } from "./pages/notices.js";
import { overviewPage } from "./pages/overview.js";
import { productPage } from "./pages/product.js";
import { sourcePage } from "./pages/source.js";
import { sourcesPage } from "./pages/sources.js";
import { targetsPage } from "./pages/targets.js";

const PAGES = [
  [/^\/?$/, overviewPage],
  [/^\/new$/, newLinePage],
  [/^\/alarms$/, alarmsPage],
  [/^\/alarms\/(?<id>\d+)$/, alarmPage],
  [/^\/notices$/, noticesPage],
  [/^\/audit$/, auditPage],
  [/^\/sources$/, sourcesPage],
  [/^\/sources\/(?<name>[^/]+)$/, sourcePage],
  [/^\/targets$/, targetsPage],
  [/^\/lines\/(?<name>[^/]+)$/, linePage],
  [/^\/lines\/(?<name>[^/]+)\/edit$/, editLinePage],
  [/^\/lines\/(?<name>[^/]+)\/baselines$/, baselinesPage],
  [/^\/lines\/(?<name>[^/]+)\/control-chart$/, controlChartPage],
  [/^\/lines\/(?<name>[^/]+)\/capability$/, capabilityPage],
  [/^\/lines\/(?<name>[^/]+)\/entry$/, entryPage],
  [/^\/lines\/(?<name>[^/]+)\/products\/(?<product>.+)$/, productPage],
  [/^\/lines\/(?<name>[^/]+)\/arrivals\/(?<position>\d+)$/, productPage],
];

export function pageAt(hash, again) {
  const [, address, search] = hash.match(/^#?([^?]*)\??(.*)$/);
  const query = Object.fromEntries(new URLSearchParams(search));
  for (const [pattern, page] of PAGES) {
    const match = address.match(pattern);
    if (!match) continue;
    const parts = Object.entries(match.groups ?? {}).map(([name, text]) => [name, decoded(text)]);
    return page({ ...Object.fromEntries(parts), query, again });
  }
  return refusedPage("The console has no page at this address.");
}

export function refusedPage(detail) {
  const home = h("a", { href: "#/" }, "All lines");
  return {
    title: "Nothing to show",
    node: h("section.panel.narrow", h("h1", "Nothing to show"), quiet(detail), home),
  };
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
