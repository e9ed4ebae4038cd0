// Three charts over time, which share one pointer and mark changes of regime.

import { fill, html, svg } from "./dom.js";
import { clock, number, percent, whole } from "./format.js";

const height = 168;
const margin = { top: 12, right: 6, bottom: 22, left: 46 };
const degrees = (radians) => (radians * 180) / Math.PI;

function describeCharts({ problem, buffer }) {
  const batch = {
    id: "batch", title: "Batch size", note: `Samples in a snapshot, against the cap of ${whole(buffer)}`,
    value: (point) => point.batch, format: whole, tick: whole, cap: buffer, stepped: true,
  };
  if (problem === "karcher") {
    return [
      { id: "fit", title: "Loss", note: "How far the matrices lie from their mean",
        value: (point) => point.loss, format: number, tick: number, zoomed: true },
      { id: "movement", title: "Movement", note: "Distance from the previous mean",
        value: (point) => point.movement, format: number, tick: number },
      batch,
    ];
  }
  return [
    { id: "fit", title: "Explained variance", note: "Share of the total that the components hold",
      value: (point) => point.explained, format: percent, tick: (x) => `${number(100 * x, 4)}%`, zoomed: true, ceiling: 1 },
    { id: "movement", title: "Subspace movement", note: "Largest angle to the previous iterate",
      value: (point) => degrees(point.movement), format: (x) => `${number(x)}°`, tick: (x) => `${number(x)}°` },
    batch,
  ];
}

let charts = [];
let points = [];
// The pointer's place along the time axis, from 0 to 1, or null.
let pointer = null;

export function showCharts(container, state) {
  points = (state.history ?? []).map((point) => ({ ...point, time: new Date(point.time).getTime() }));
  if (charts.length === 0) {
    container.append(...describeCharts(state).map(newCard));
    addEventListener("resize", drawAll);
  }
  charts = describeCharts(state).map((chart, i) => ({ ...chart, card: container.children[i] }));
  drawAll();
}

function newCard({ id }) {
  const plot = html("div", "plot");
  plot.addEventListener("pointermove", (event) => {
    const box = plot.getBoundingClientRect();
    pointer = (event.clientX - box.left - margin.left) / (box.width - margin.left - margin.right);
    drawAll();
  });
  plot.addEventListener("pointerleave", () => {
    pointer = null;
    drawAll();
  });
  return html("section", `card chart ${id}`, html("div", "heading"), html("p", "note muted"), plot);
}

function drawAll() {
  const focus = pointer === null ? points.at(-1) : nearest(pointer);
  for (const chart of charts) {
    const [heading, note, plot] = chart.card.children;
    fill(heading, html("h2", "", chart.title), html("p", "figure", focus ? chart.format(chart.value(focus)) : "–"));
    fill(note, focus && pointer !== null ? `At ${clock(focus.time)}${focus.regime_change ? ", a change of regime" : ""}` : chart.note);
    fill(plot, focus ? draw(chart, plot.clientWidth, focus) : html("p", "empty muted", "No iterate yet"));
  }
}

function nearest(fraction) {
  if (points.length === 0) return undefined;
  const time = points[0].time + fraction * (points.at(-1).time - points[0].time);
  return points.reduce((best, point) => (Math.abs(point.time - time) < Math.abs(best.time - time) ? point : best));
}

// Returns round values that span the data.
function ticks({ value, zoomed, cap, ceiling = Infinity }) {
  const values = points.map(value);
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

function draw(chart, width, focus) {
  const [left, right, top, bottom] = [margin.left, width - margin.right, margin.top, height - margin.bottom];
  const [start, end] = [points[0].time, points.at(-1).time];
  const levels = ticks(chart);
  const x = (time) => (end === start ? right : left + ((time - start) / (end - start)) * (right - left));
  const y = (value) => bottom - ((value - levels[0]) / (levels.at(-1) - levels[0])) * (bottom - top);
  const line = points.map((point, i) => {
    const [px, py] = [x(point.time).toFixed(1), y(chart.value(point)).toFixed(1)];
    if (i === 0) return `M${px} ${py}`;
    return chart.stepped ? `H${px}V${py}` : `L${px} ${py}`;
  }).join("");

  return svg("svg", { width, height, role: "img", "aria-label": `${chart.title} over time` },
    svg("linearGradient", { id: `fade-${chart.id}`, x2: 0, y2: 1 },
      svg("stop", { "stop-opacity": 0.24 }), svg("stop", { offset: 1, "stop-opacity": 0.02 })),
    ...levels.flatMap((level) => [
      svg("path", { class: level === chart.cap ? "cap" : "grid", d: `M${left} ${Math.round(y(level)) + 0.5}H${right}` }),
      svg("text", { x: left - 8, y: y(level) + 4, "text-anchor": "end" }, chart.tick(level)),
    ]),
    svg("text", { x: left, y: height - 4 }, end === start ? "" : clock(start)),
    svg("text", { x: right, y: height - 4, "text-anchor": "end" }, clock(end)),
    svg("path", { d: `${line}V${bottom}H${x(start)}Z`, fill: `url(#fade-${chart.id})` }),
    ...regimeMarks(x, top, bottom, (left + right) / 2),
    svg("path", { class: "line", d: line }),
    svg("path", { class: "cursor", d: pointer === null ? "" : `M${x(focus.time)} ${top}V${bottom}` }),
    svg("circle", { cx: x(focus.time), cy: y(chart.value(focus)), r: 4 }));
}

function regimeMarks(x, top, bottom, middle) {
  const marks = points.filter((point) => point.regime_change).map((point) =>
    svg("path", { class: "regime", d: `M${x(point.time)} ${bottom}V${top}` }));
  if (marks.length === 0) return [];
  return [...marks, svg("text", { class: "legend", x: middle, y: height - 4, "text-anchor": "middle" }, "┆ change of regime")];
}
