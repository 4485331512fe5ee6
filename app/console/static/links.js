// The console's addresses. They follow the "#", so the service has one page to serve.

import { path, withQuery } from "./api.js";

export const links = {
  line: (line, view) => withQuery(path`#/lines/${line}`, view),
  edit: (line) => path`#/lines/${line}/edit`,
  baselines: (line, version) => withQuery(path`#/lines/${line}/baselines`, { version }),
  controlChart: (line, choices) => withQuery(path`#/lines/${line}/control-chart`, choices),
  capability: (line, choices) => withQuery(path`#/lines/${line}/capability`, choices),
  entry: (line, choices) => withQuery(path`#/lines/${line}/entry`, choices),
  /** A number is the position of an arrival that names no product. */
  product: (line, product, field) =>
    withQuery(
      path`#/lines/${line}/${typeof product === "number" ? "arrivals" : "products"}/${product}`,
      { field },
    ),
  alarm: (id) => path`#/alarms/${id}`,
  alarms: (search) => withQuery("#/alarms", search),
  audit: (search) => withQuery("#/audit", search),
  notices: (search) => withQuery("#/notices", search),
};

/** Keeps the address in step with a page's own controls, without opening the page anew. */
export function remember(address) {
  history.replaceState(null, "", address);
}
