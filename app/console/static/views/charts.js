// A grid of measurement charts, which keeps each chart's element from one picture to the next.

import { fill, h } from "../dom.js";
import { asDepartures } from "../figures/departures.js";
import { measurementFigure } from "../figures/measurement.js";
import { Plot, purge } from "../figures/plot.js";
import { number, whole } from "../format.js";
import { LabelChoices } from "./labels.js";

export class Charts {
  #charts = new Map();
  #grid = h("div.charts");
  #key = h("ul.key");
  #departures = h("input", { type: "checkbox", onchange: () => this.#draw() });
  #labels = new LabelChoices(() => this.#draw());
  #options;
  #picture;
  #shown;
  node = h(
    "div",
    this.#labels.node,
    this.#grid,
    h("div.beneath", this.#key, h("label.switch", this.#departures, "Subtract the expected")),
  );

  /** `options` are those of each `Plot`. */
  constructor(options) {
    this.#options = options;
  }

  /** The charts are in flow order, or in that of `order`, a list of names. */
  show(picture, order = []) {
    this.#picture = picture;
    this.#shown = picture.measurements.filter((measurement) => measurement.series);
    this.#shown.sort((a, b) => order.indexOf(a.name) - order.indexOf(b.name));
    const names = this.#shown.map(({ name }) => name);
    if (JSON.stringify(names) !== JSON.stringify([...this.#charts.keys()])) {
      purge(this.#grid);
      this.#charts = new Map(names.map((name) => [name, this.#chart(name)]));
      this.#grid.replaceChildren(...[...this.#charts.values()].map(({ node }) => node));
      this.#grid.classList.toggle("many", ![1, 2, 4].includes(names.length));
    }
    this.#draw();
  }

  #draw() {
    const picture = this.#picture;
    if (!this.#shown) return;
    this.#labels.offer(this.#shown);
    const shown = this.#shown
      .map((measurement) => this.#labels.filtered(measurement))
      .map((measurement) => (this.#departures.checked ? asDepartures(measurement) : measurement))
      .map((measurement) => this.#labels.coloured(measurement));
    for (const measurement of shown) {
      const { caption, plot } = this.#charts.get(measurement.name);
      fill(caption, heading(measurement, picture));
      plot.draw((width) => measurementFigure(measurement, picture, width));
    }
    fill(this.#key, this.#labels.key(), key(shown, picture));
  }

  #chart(name) {
    const caption = h("figcaption");
    const plot = new Plot(`Chart of ${name}`, "measurement", this.#options);
    return { caption, plot, node: h("figure", caption, plot.node) };
  }
}

function heading({ name, stage, unit, type, sample_size: size, series }, { alarms }) {
  const lasting = alarms
    .flatMap(({ faults }) => faults)
    .filter(({ measurement, ended }) => measurement === name && !ended);
  const notes = [
    stage,
    unit,
    size && `${type === "defects" ? "defects on" : "defective of"} ${size}`,
    series.origins && "less the expected",
    series.thinned && `the extremes of ${whole(series.readings)} readings`,
    series.only && `${series.thinned ? "of these, " : ""}only ${series.only}`,
    farLimits(series),
  ];
  return [
    h("strong", name),
    lasting.length > 0 &&
      (lasting.every(({ mild }) => mild)
        ? h("span.named.low", "△ changed")
        : h("span.named", "▲ fault")),
    h("span.quiet", notes.filter(Boolean).join(" · ")),
  ];
}

function farLimits({ scale, margin }) {
  const newest = margin.findLast((each) => each !== null);
  return !scale.has_band && newest && `limits ±${number(newest, 2)}, off the scale`;
}

function key(shown, { alarms, milestones }) {
  const hasBand = shown.some(({ series }) => series.scale.has_band);
  return [
    h("li.reading", "reading"),
    hasBand && h("li.band", "expected, and the limits for one reading"),
    shown.some(({ lsl, usl }) => lsl !== null || usl !== null) && h("li.spec", "specification"),
    alarms.length > 0 && h("li.fault", "a fault, from onset to end; ▲ alarm opened"),
    milestones.length > 0 && h("li.milestone", "baseline change or restart"),
    h("li.statistic", "statistic, against its alarm limit"),
  ];
}
