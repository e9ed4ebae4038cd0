// Charts over time, which share one pointer and mark changes of regime.

import { fill, html, svg } from "./dom.js";
import { clock } from "./format.js";
import { decades, frame, height, margin } from "./plot.js";

// Labels of changes of rank are at least this many pixels apart.
const rankLabelWidth = 44;

export class Timeline {
  #container;
  #charts = [];
  #points = [];
  #empty = "";
  // The pointer's place along the time axis, from 0 to 1, or null.
  #pointer = null;

  constructor(container) {
    this.#container = container;
    addEventListener("resize", () => this.#draw());
  }

  // Shows a card for each chart, with the text empty while there are no points.
  show(charts, points, empty) {
    if (this.#charts.length === 0) this.#container.append(...charts.map((chart) => this.#newCard(chart)));
    [this.#charts, this.#points, this.#empty] = [charts, points, empty];
    this.#draw();
  }

  #newCard({ id }) {
    const plot = html("div", "plot");
    plot.addEventListener("pointermove", (event) => {
      const box = plot.getBoundingClientRect();
      this.#pointer = (event.clientX - box.left - margin.left) / (box.width - margin.left - margin.right);
      this.#draw();
    });
    plot.addEventListener("pointerleave", () => {
      this.#pointer = null;
      this.#draw();
    });
    return html("section", `card chart ${id}`, html("div", "heading"), html("p", "note muted"), plot);
  }

  #draw() {
    const [points, pointing] = [this.#points, this.#pointer !== null];
    const focus = pointing ? nearest(points, this.#pointer) : points.at(-1);
    this.#charts.forEach((chart, i) => {
      const [heading, note, plot] = this.#container.children[i].children;
      fill(heading, html("h2", "", chart.title), html("p", "figure", focus ? chart.format(chart.value(focus)) : "–"));
      fill(note, focus && pointing ? describe(focus, chart) : chart.note);
      fill(plot, focus ? draw(chart, points, plot.clientWidth, focus, pointing) : html("p", "empty muted", this.#empty));
    });
  }
}

function describe({ time, rank, regime_change: regimeChange, anomaly }, { marksRank }) {
  const parts = [`At ${clock(time)}`, marksRank && rank && `rank ${rank}`, regimeChange && "a change of regime", anomaly && "with anomalies"];
  return parts.filter(Boolean).join(", ");
}

function nearest(points, fraction) {
  if (points.length === 0) return undefined;
  const time = points[0].time + fraction * (points.at(-1).time - points[0].time);
  return points.reduce((best, point) => (Math.abs(point.time - time) < Math.abs(best.time - time) ? point : best));
}

// Returns round values that span the data.
function ticks({ value, zoomed, cap, logarithmic, ceiling = Infinity }, points) {
  const values = points.map(value);
  if (logarithmic) return decades([...values, cap / 2, 2 * cap]);
  if (cap) return [0, cap / 4, cap / 2, (3 * cap) / 4, cap].filter(Number.isInteger);
  const largest = Math.max(...values);
  // A flat series should look flat, not have its noise blown up.
  const padding = zoomed ? 0.02 * Math.abs(largest) : 0;
  const low = zoomed ? Math.max(0, Math.min(...values) - padding) : 0;
  const high = Math.min(largest + padding, ceiling) || 1;
  const rough = (high - low || high) / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 3, 5, 10].find((multiple) => multiple * power >= rough * (1 - 1e-9));
  const first = Math.floor(low / step);
  return Array.from({ length: Math.max(Math.ceil(high / step - 1e-9) - first, 1) + 1 }, (_, i) => (first + i) * step);
}

function draw(chart, points, width, focus, pointing) {
  const box = frame(width, ticks(chart, points), chart);
  const { left, right, top, bottom, y } = box;
  const [start, end] = [points[0].time, points.at(-1).time];
  const x = (time) => (end === start ? right : left + ((time - start) / (end - start)) * (right - left));
  const line = points.map((point, i) => {
    const [px, py] = [x(point.time).toFixed(1), y(chart.value(point)).toFixed(1)];
    if (i === 0) return `M${px} ${py}`;
    return chart.stepped ? `H${px}V${py}` : `L${px} ${py}`;
  }).join("");

  return svg("svg", { width, height, role: "img", "aria-label": `${chart.title} over time` },
    svg("linearGradient", { id: `fade-${chart.id}`, x2: 0, y2: 1 },
      svg("stop", { "stop-opacity": 0.24 }), svg("stop", { offset: 1, "stop-opacity": 0.02 })),
    ...anomalyBands(points, x, box),
    ...box.grid,
    svg("text", { x: left, y: height - 4 }, end === start ? "" : clock(start)),
    svg("text", { x: right, y: height - 4, "text-anchor": "end" }, clock(end)),
    svg("path", { d: `${line}V${bottom}H${x(start)}Z`, fill: `url(#fade-${chart.id})` }),
    ...regimeMarks(points, x, box),
    svg("path", { class: "line", d: line }),
    ...(chart.marksRank ? rankLabels(points, x, box) : []),
    svg("path", { class: "cursor", d: pointing ? `M${x(focus.time)} ${top}V${bottom}` : "" }),
    svg("circle", { cx: x(focus.time), cy: y(chart.value(focus)), r: 4 }));
}

function regimeMarks(points, x, { left, right, top, bottom }) {
  const marks = points.filter((point) => point.regime_change).map((point) =>
    svg("path", { class: "regime", d: `M${x(point.time)} ${bottom}V${top}` }));
  if (marks.length === 0) return [];
  const legend = right - left > 240 ? "┆ change of regime" : "┆ new regime";
  return [...marks, svg("text", { class: "legend", x: (left + right) / 2, y: height - 4, "text-anchor": "middle" }, legend)];
}

// Where labels would collide, the later change has one.
function rankLabels(points, x, { right, top }) {
  const labels = [];
  let taken = Infinity;
  for (let i = points.length - 1; i > 0; i--) {
    const at = Math.min(x(points[i].time), right - rankLabelWidth / 2);
    if (points[i].rank === points[i - 1].rank || taken - at < rankLabelWidth) continue;
    taken = at;
    labels.push(svg("text", { class: "rank", x: at, y: top - 3, "text-anchor": "middle" }, `rank ${points[i].rank}`));
  }
  return labels;
}

// A band reaches half way to the points on either side.
function anomalyBands(points, x, { left, top, bottom }) {
  const halfway = (point, other = point) => x((point.time + other.time) / 2);
  const d = points.map((point, i) => {
    if (!point.anomaly) return "";
    const from = points.length === 1 ? left : halfway(point, points[i - 1]);
    return `M${from.toFixed(1)} ${top}H${halfway(point, points[i + 1]).toFixed(1)}V${bottom}H${from.toFixed(1)}Z`;
  }).join("");
  return d ? [svg("path", { class: "anomalies", d })] : [];
}
