// The heat map, with its key.

import { fill, h } from "../dom.js";
import { heatFigure } from "../figures/heat.js";
import { Plot } from "../figures/plot.js";
import { moment, whole } from "../format.js";

export class Heat {
  #key = h("ul.key");

  constructor(options) {
    this.plot = new Plot("Heat map of stages by product", "heat", options);
    this.node = h("div", this.plot.node, this.#key);
  }

  show({ heat, milestones, period }) {
    const rowHeight = Math.max(14, Math.min(36, Math.floor(300 / heat.stages.length)));
    this.plot.node.style.height = `${heat.stages.length * rowHeight + 48}px`;
    this.plot.draw((width) => heatFigure(heat, milestones, width));
    fill(
      this.#key,
      h("li.ramp", "statistic, from none to the alarm limit"),
      h("li.blamed", "named by an alarm; ▲ if it is active"),
      heat.blamed.some(({ mild }) => mild) && h("li.mild", "a harmless change"),
      h("li.blank", "not charted"),
      heat.per_column > 1 &&
        h("li.plain", `each column is the mean of ${whole(heat.per_column)} products`),
      period && h("li.plain.period", period.map(moment).join(" to ")),
    );
  }
}
