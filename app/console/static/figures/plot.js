// Draws with plotly, which is loaded on first use. A plot off the screen waits until it is near.

import { h } from "../dom.js";

export const COLOURS = {
  ink: "#1d2329",
  reading: "#46515b",
  faint: "#59636d",
  expected: "#a9b2bb",
  statistic: "rgba(110, 124, 138, 0.55)",
  grid: "#eceef0",
  band: "rgba(110, 124, 138, 0.14)",
  alarm: "#c0271d",
  alarmWash: "rgba(192, 39, 29, 0.09)",
  low: "#3f6285",
  lowWash: "rgba(63, 98, 133, 0.1)",
  notice: "#b06f00",
};

/** For labels. None is the red of an alarm or the amber of a notice. */
export const HUES = [
  "#0072b2",
  "#009e73",
  "#7b3fa0",
  "#56b4e9",
  "#1d2329",
  "#cc79a7",
  "#8a9a00",
  "#7a5230",
];

const CONFIG = { displayModeBar: false, typesetMath: false, showTips: false };
const plots = new Map();
let loading = null;

/** Plotly reads tags and entities in any label, so users' text must pass through here. */
export function literal(text, longest = 60) {
  const letters = [...String(text)];
  const cut =
    letters.length > longest ? `${letters.slice(0, longest - 1).join("")}…` : String(text);
  return cut.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/** Frees the plots within `root`, before it is emptied. */
export function purge(root) {
  for (const [node, plot] of plots) if (root.contains(node)) plot.free();
}

export class Plot {
  #figure = null;
  #drawn = false;
  #near = false;
  #width = 0;
  #observers;
  #options;

  /** `onProduct` is called with the product of a clicked point. `zoom` lets a drag zoom in. */
  constructor(label, look, options = {}) {
    this.node = h("div.plot", { class: look, role: "img", "aria-label": label });
    this.#options = options;
    const onSight = (entries) => {
      this.#near = entries.at(-1).isIntersecting;
      if (!this.#drawn) this.#paint();
    };
    const onResize = () => this.node.clientWidth !== this.#width && this.draw(this.#figure);
    this.#observers = [
      new IntersectionObserver(onSight, { rootMargin: "300px" }),
      new ResizeObserver(onResize),
    ];
    for (const observer of this.#observers) observer.observe(this.node);
    plots.set(this.node, this);
    if (window.Plotly) window.addEventListener("beforeprint", () => this.#drawn || this.#react());
  }

  /** `figure` gives plotly's `data` and `layout` for a width. It is called only when needed. */
  draw(figure) {
    this.#figure = figure;
    this.#drawn = false;
    this.#paint();
  }

  free() {
    for (const observer of this.#observers) observer.disconnect();
    plots.delete(this.node);
    this.#figure = null;
    window.Plotly?.purge(this.node);
  }

  async #paint() {
    if (this.#near && this.#figure && (await loadPlotly()) && !this.#drawn) this.#react();
  }

  #react() {
    if (!this.#figure || !this.node.clientWidth) return;
    const { data, layout } = this.#figure(this.node.clientWidth);
    const { onProduct, zoom } = this.#options;
    const first = !this.node.data;
    this.#drawn = true;
    this.#width = this.node.clientWidth;
    const shared = {
      width: this.#width,
      height: this.node.clientHeight,
      font: { family: getComputedStyle(this.node).fontFamily, size: 12, color: COLOURS.faint },
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "#fff",
      showlegend: false,
      // A finger that drags should scroll the page.
      dragmode: zoom && matchMedia("(pointer: fine)").matches ? "zoom" : false,
      hoverlabel: {
        bgcolor: COLOURS.ink,
        bordercolor: COLOURS.ink,
        font: { color: "#fff" },
        align: "left",
      },
    };
    window.Plotly.react(this.node, data, { ...shared, ...layout }, CONFIG);
    if (first && onProduct) {
      this.node.on(
        "plotly_click",
        ({ points: [point] }) => point.customdata && onProduct(point.customdata),
      );
    }
  }
}

/** Whether plotly is there. After a failure, the next drawing tries again. */
function loadPlotly() {
  if (window.Plotly) return true;
  return (loading ??= new Promise((resolve) => {
    const script = h("script", { src: "static/plotly.js" });
    script.onload = () => resolve(true);
    script.onerror = () => {
      loading = null;
      resolve(false);
    };
    document.head.append(script);
  }));
}
