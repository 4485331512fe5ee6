// Colours and filters a grid of charts by a label. A variant counts as one.

import { fill, h, select } from "../dom.js";
import { HUES } from "../figures/plot.js";
import { labelOf, rowsOf } from "../figures/rows.js";

const MOST_OFFERED = 64;
const MOST_IN_KEY = 16;

export class LabelChoices {
  node = h("div.label-choices", { hidden: true });
  #changed;
  #colour = "";
  #only = "";
  #hues = new Map();
  #texts = new Map();

  constructor(changed) {
    this.#changed = changed;
  }

  /** Offers the labels that these measurements' readings have, and whatever is chosen. */
  offer(measurements) {
    this.#texts = textsOf(measurements);
    const names = new Set([...this.#texts.keys(), this.#colour].filter(Boolean));
    const pairs = [...this.#texts].flatMap(([name, texts]) =>
      sorted([...texts].slice(-MOST_OFFERED)).map((text) => JSON.stringify([name, text])),
    );
    const filters = [...new Set([...pairs, this.#only].filter(Boolean))];
    const choice = (label, none, options, chosen, choose) => {
      const onchange = ({ target }) => {
        choose(target.value);
        this.#changed();
      };
      const control = select({ "aria-label": label, onchange }, [["", none], ...options], chosen);
      return h("label.switch", label, control);
    };
    const colours = [...names].map((name) => [name, name]);
    const parts = filters.map((pair) => [pair, JSON.parse(pair).join(" ")]);
    this.node.hidden = !names.size && !filters.length;
    fill(
      this.node,
      choice("Colour by", "nothing", colours, this.#colour, (name) => {
        this.#colour = name;
        this.#hues.clear();
      }),
      choice("Show", "all products", parts, this.#only, (pair) => (this.#only = pair)),
    );
    // A text keeps its colour from one picture to the next.
    for (const text of this.#coloured())
      if (!this.#hues.has(text)) this.#hues.set(text, this.#hues.size % HUES.length);
  }

  /** `series.only` names the filter. */
  filtered(measurement) {
    if (!this.#only) return measurement;
    const [name, text] = JSON.parse(this.#only);
    const texts = labelOf(measurement.series, name);
    const series = rowsOf(measurement.series, (index) => texts?.[index] === text);
    if (!series.thinned) series.readings = series.values.length;
    return { ...measurement, series: { ...series, only: `${name} ${text}` } };
  }

  /** `series.hues` has each reading's index in `HUES`, if it has the label. */
  coloured(measurement) {
    const hues = labelOf(measurement.series, this.#colour)?.map((text) => this.#hues.get(text));
    return { ...measurement, series: { ...measurement.series, hues } };
  }

  key() {
    const texts = this.#coloured();
    const entry = (text) => h(`li.hue.hue-${this.#hues.get(text)}`, `${this.#colour} ${text}`);
    return [
      texts.length <= MOST_IN_KEY && texts.map(entry),
      texts.length > HUES.length && h("li.plain", `colours repeat; a point names its ${this.#colour}`),
    ];
  }

  #coloured() {
    return sorted([...(this.#texts.get(this.#colour) ?? [])]);
  }
}

/** Each label's texts, in the order in which they first come. */
function textsOf(measurements) {
  const found = new Map();
  for (const [name, texts] of measurements.flatMap(({ series }) => Object.entries(series.labels)))
    found.set(name, new Set([...(found.get(name) ?? []), ...texts.filter(Boolean)]));
  return found;
}

function sorted(texts) {
  return texts.sort(new Intl.Collator(undefined, { numeric: true }).compare);
}
