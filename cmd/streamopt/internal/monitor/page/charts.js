// What the charts over time show: the model's three, and the score.

import { byId } from "./dom.js";
import { degrees, number, percent, visible, whole } from "./format.js";
import { Timeline } from "./timeline.js";

// A score far below its limit is drawn at this level, since the scale is logarithmic.
const lowestLevel = 0.01;

const modelCharts = new Timeline(byId("charts"));
const scoreChart = new Timeline(byId("score"));

export function showCharts(state) {
  const history = (state.history ?? []).map((point) => ({ ...point, time: new Date(point.time).getTime() }));
  modelCharts.show(describeCharts(state), history, state.model ? "No iterate since the start" : "No iterate yet");
  if (state.scoring) {
    const levels = (state.levels ?? []).filter((point) => point.level > 0);
    scoreChart.show([describeScore(state)], levels, state.levels?.length ? "Warming up" : "No sample scored yet");
  }
}

function describeCharts({ problem, buffer, keys, featured }) {
  const note = (ofModel, ofFleet) => (!keys ? ofModel : featured ? `Of ${visible(featured)}` : ofFleet);
  const mean = "Mean of the keys that published";
  const batch = {
    id: "batch", title: "Batch size", note: note(`Samples in a snapshot, up to ${whole(buffer)}`, mean),
    value: (point) => point.batch, format: whole, tick: whole, cap: buffer, stepped: true,
  };
  if (problem === "karcher") {
    return [
      { id: "fit", title: "Loss", note: note("How far the matrices lie from their mean", mean),
        value: (point) => point.loss, format: number, tick: number, zoomed: true },
      { id: "movement", title: "Movement", note: note("Distance from the previous mean", "Largest distance of any key"),
        value: (point) => point.movement, format: number, tick: number },
      batch,
    ];
  }
  return [
    { id: "fit", title: "Explained variance", note: note("Share that the components hold", mean),
      value: (point) => point.explained, format: percent, tick: (x) => `${number(100 * x, 4)}%`, zoomed: true, ceiling: 1, marksRank: true },
    { id: "movement", title: "Movement", note: note("Largest angle to the previous iterate", "Largest angle of any key"),
      value: (point) => degrees(point.movement), format: (x) => `${number(x)}°`, tick: (x) => `${number(x)}°` },
    batch,
  ];
}

function describeScore({ keys }) {
  return {
    id: "score", title: "Score against its limit", note: `Highest ${keys ? "of any key " : ""}in each half second; shaded where there were anomalies`,
    value: (point) => Math.max(point.level, lowestLevel), format: (x) => `${x > lowestLevel ? "" : "≤ "}${number(x, 2)}×`,
    tick: (x) => (x === 1 ? "limit" : `${number(x)}×`), cap: 1, logarithmic: true,
  };
}
