// How many products each wearing tool has left.

import { h, panel, quiet, table } from "../dom.js";
import { amount, whole } from "../format.js";

export function toolsPanel({ tools = [] }) {
  const headings = ["Stage", "Tool", "Measurement", ">Made", ">Wear in 100", ">Limit", ">Left"];
  return (
    tools.length > 0 &&
    panel("Tool life", [
      table(headings, tools.map(cells)),
      quiet("Products left at the present wear, until about 1 in 40 would be outside the limit."),
    ])
  );
}

function cells(each) {
  return [
    each.stage,
    [each.tool ?? "–", each.stream && h("span.quiet", ` on ${each.stream}`)],
    each.measurement,
    whole(each.products),
    amount(100 * each.wear_per_product, each.unit, 2),
    amount(each.limit, each.unit),
    h("strong", each.products_left ? whole(each.products_left) : "Change it now"),
  ];
}
