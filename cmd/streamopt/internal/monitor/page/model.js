// The newest iterate: loadings by feature, or the mean matrix.

import { byId, fill, html, svg, titled } from "./dom.js";
import { number, percent, signed, visible, whole } from "./format.js";

// Larger matrices leave no room for a number in each cell, or a name on each row.
const largestWithNumbers = 10;
const largestWithLabels = 32;

let shown;

export function showModel({ problem, model, started, key, keys, featured }) {
  byId("model-card").hidden = Boolean(keys) && !featured;
  const identity = `${started} ${model?.sequence} ${key}`;
  if (identity === shown) return;
  shown = identity;

  fill(byId("model-title"), problem === "karcher" ? "Mean matrix" : "Loadings", keys ? ` of ${visible(featured)}` : "");
  if (!model) {
    fill(byId("model-note"));
    fill(byId("model"), html("p", "empty muted", key ? "This instance has no iterate for this key" : "The first iterate will appear here"));
    return;
  }
  const [notes, picture] = model.matrix ? matrix(model) : loadings(model);
  fill(byId("model-note"), [...notes, `Iterate ${whole(model.sequence)}`].filter(Boolean).join(" · "));
  fill(byId("model"), picture);
}

function loadings({ components, rank, dim }) {
  const notes = [
    components.length < rank && `First ${components.length} of ${rank} components`,
    components[0].profile && `All ${whole(dim)} features in order, then the strongest`,
  ];
  return [notes, html("div", "components", ...components.map(component))];
}

function component({ ratio, variance, loadings, profile }, index) {
  const largest = Math.max(...loadings.map(({ value }) => Math.abs(value)));
  // Among very many features every loading is small.
  const decimals = Math.max(2, 1 - Math.floor(Math.log10(largest)));
  return html("article", "",
    html("div", "heading",
      html("h3", "", `Component ${index + 1}`),
      titled(`Variance ${number(variance)}`, html("p", "muted", html("b", "", percent(ratio)), " of variance"))),
    profile ? profileBars(profile, largest) : "",
    html("div", "loadings", ...loadings.flatMap(({ feature, value }) => [
      titled(feature, html("span", "feature", feature)),
      bar(value / largest),
      html("span", "value muted", signed(value, decimals)),
    ])));
}

function bar(size) {
  const filled = html("i", size < 0 ? "negative" : "positive");
  filled.style.width = `${50 * Math.abs(size)}%`;
  return html("span", "bar", filled);
}

function profileBars(profile, largest) {
  return svg("svg", { class: "profile", viewBox: `0 -1 ${profile.length} 2`, preserveAspectRatio: "none", "aria-hidden": true },
    ...profile.map((value, i) => svg("rect", {
      class: value < 0 ? "negative" : "positive",
      x: i + 0.12, width: 0.76, y: Math.min(0, -value / largest), height: Math.max(Math.abs(value) / largest, 0.03),
    })));
}

// Colour follows the correlation, so that channels in any units can be compared.
function matrix({ matrix: rows, labels, dim }) {
  const labelled = rows.length <= largestWithLabels;
  const grid = html("div", `matrix ${rows.length <= largestWithNumbers ? "numbered" : "plain"}`);
  grid.style.setProperty("--order", rows.length);
  grid.append(html("span", ""), ...labels.map((label) => html("span", "column muted", labelled ? label : "")));
  rows.forEach((row, i) => {
    grid.append(titled(labels[i], html("span", "feature", labelled ? labels[i] : "")));
    grid.append(...row.map((value, j) => {
      const correlation = value / Math.sqrt(rows[i][i]) / Math.sqrt(rows[j][j]);
      const cell = html("span", `cell ${value < 0 ? "negative" : "positive"}`, html("span", "", number(value, 2)));
      cell.style.setProperty("--strength", `${Math.round(4 + 76 * Math.abs(correlation))}%`);
      return titled(`${labels[i]}, ${labels[j]}: ${number(value, 4)} (correlation ${signed(correlation)})`, cell);
    }));
  });
  const key = html("p", "colours muted", "Correlation −1", html("i", ""), "+1");
  return [[rows.length < dim && `First ${rows.length} of ${dim} rows and columns`], html("div", "heatmap", grid, key)];
}
