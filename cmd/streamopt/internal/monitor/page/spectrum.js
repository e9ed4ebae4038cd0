// Each direction's share of the variance, and the cut after the components kept.

import { byId, fill, html, svg } from "./dom.js";
import { number, plural, whole } from "./format.js";
import { decades, frame, height } from "./plot.js";

// The scale is logarithmic, and ends at this fraction of the largest share.
const leastFraction = 1e-4;
// A bar narrower than this, in pixels, leaves no gap to the next.
const narrowestBar = 4;

let model;

export function showSpectrum(state) {
  model = state.model;
  draw();
}

addEventListener("resize", draw);

function draw() {
  const card = byId("spectrum");
  card.hidden = !model?.spectrum;
  if (card.hidden) return;
  if (!card.hasChildNodes()) card.append(html("div", "heading"), html("p", "note muted"), html("div", "plot"));
  const [heading, note, plot] = card.children;
  fill(heading, html("h2", "", "Spectrum"), html("p", "figure", `rank ${whole(model.rank)}`));
  fill(note, describeRule(model));
  fill(plot, bars(model, plot.clientWidth));
}

function describeRule({ rank, rank_rule: rule, max_rank: cap }) {
  if (!rule) return "Shares of variance; the rank is fixed";
  const how = rule === "auto" ? "Cut chosen from the data" : `Cut to explain ${rule}`;
  return rank === cap ? `${how}; at its cap` : `${how}; at most ${whole(cap)}`;
}

function bars({ spectrum, rest, rank, dim }, width) {
  const others = dim > spectrum.length ? [rest ?? 0] : [];
  const largest = Math.min(Math.max(...spectrum, ...others) || 1, 1);
  // The lowest level is a little below the least share, so that its bar can be seen.
  const levels = decades([largest, Math.max(0.7 * Math.min(...spectrum, ...others), leastFraction * largest)]);
  const { left, right, top, bottom, y, grid } = frame(width, levels, { tick: (x) => `${number(100 * x)}%`, logarithmic: true });
  const level = (share) => Math.min(y(share), bottom - 1);
  const end = others.length ? right - (right - left) / 5 : right;
  const slot = (end - left) / spectrum.length;
  const gap = slot < narrowestBar ? 0 : slot / 10;
  const outline = (from, to) => spectrum.slice(from, to).map((share, i) =>
    `M${(left + (from + i) * slot + gap).toFixed(2)} ${bottom}V${level(share).toFixed(1)}h${(slot - 2 * gap).toFixed(2)}V${bottom}Z`).join("");
  const cut = left + Math.min(rank, spectrum.length) * slot;

  return svg("svg", { width, height, role: "img", "aria-label": `The spectrum, cut after ${plural(rank, "component")}` },
    ...grid,
    svg("path", { class: "kept", d: outline(0, rank) }),
    svg("path", { class: "left-out", d: outline(rank, spectrum.length) }),
    svg("path", { class: "cut", d: `M${cut} ${top}V${bottom}` }),
    svg("text", { class: "legend", x: cut, y: top - 3, "text-anchor": "middle" }, "cut"),
    svg("text", { x: left, y: height - 4 }, `${whole(rank)} kept`),
    ...others.flatMap((share) => [
      svg("path", { class: "rest", d: `M${end + 3} ${level(share)}H${right}` }),
      svg("text", { x: right, y: height - 4, "text-anchor": "end" }, `┄ mean of ${whole(dim - spectrum.length)} more`),
    ]));
}
