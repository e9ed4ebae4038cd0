// The frame that every chart shares: its size, its scale and its grid.

import { svg } from "./dom.js";

export const height = 168;
export const margin = { top: 12, right: 6, bottom: 22, left: 46 };

// Returns powers of ten that span the values, five at most.
export function decades(values) {
  const low = Math.floor(Math.log10(Math.min(...values)));
  const span = Math.max(Math.ceil(Math.log10(Math.max(...values))) - low, 1);
  const step = Math.ceil(span / 4);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.ceil((low + span) / step) - first + 1 }, (_, i) => Number(`1e${(first + i) * step}`));
}

// Returns the edges of a plot, its vertical scale from the first level to the
// last, and a labelled line for each level.
export function frame(width, levels, { tick, cap, logarithmic }) {
  const [left, right, top, bottom] = [margin.left, width - margin.right, margin.top, height - margin.bottom];
  const scale = logarithmic ? Math.log : (value) => value;
  const [low, high] = [scale(levels[0]), scale(levels.at(-1))];
  const y = (value) => bottom - ((scale(value) - low) / (high - low)) * (bottom - top);
  const grid = levels.flatMap((level) => [
    svg("path", { class: level === cap ? "cap" : "grid", d: `M${left} ${Math.round(y(level)) + 0.5}H${right}` }),
    svg("text", { x: left - 8, y: y(level) + 4, "text-anchor": "end" }, tick(level)),
  ]);
  return { left, right, top, bottom, y, grid };
}
