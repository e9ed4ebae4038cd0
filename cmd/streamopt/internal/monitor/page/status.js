// The header, the row of figures and the refusals: is it healthy and keeping up?

import { byId, fill, html } from "./dom.js";
import { clock, count, duration, number, plural, whole } from "./format.js";

// A backlog that takes longer than this to clear is worth a warning.
const behindSeconds = 10;
const shownRefusals = 8;
const problemNames = { pca: "PCA", completion: "Completion", karcher: "Karcher mean" };

const total = (counts) => Object.values(counts ?? {}).reduce((sum, n) => sum + n, 0);
const since = (state, time) => duration((new Date(state.now) - new Date(time)) / 1000);

export function showStatus(state) {
  document.title = `${state.name} · streamopt`;
  fill(byId("name"), state.name);
  fill(byId("summary"), summary(state));
  fill(byId("version"), `streamopt ${state.version} · up ${since(state, state.started)}`);
  showVerdict(...verdict(state));
  showTroubles(state.troubles ?? []);
  fill(byId("tiles"), ...[throughput, lag, samples, memory, publication].map((figure) => tile(...figure(state))));
  showRefusals(state);
}

export function showUnreachable() {
  showVerdict("bad", "Not reachable");
  showTroubles([{ part: "daemon", message: "It does not answer. The figures below are the last it gave." }]);
}

function summary({ problem, algorithm, model, source, sink }) {
  const parts = [problemNames[problem]];
  if (model) {
    parts.push(model.matrix ? `${model.dim} × ${model.dim}` : `rank ${model.rank} of ${plural(model.dim, "feature")}`);
  }
  return [...parts, algorithm, `${source} → ${sink}`].join(" · ");
}

function verdict(state) {
  if (state.troubles?.length) return ["bad", "Not ready"];
  if (state.phase === "starting") return ["calm", "Starting"];
  if (state.phase === "stopping") return ["calm", "Stopping"];
  if (total(state.lag) > behindSeconds * Math.max(state.rate, 1)) return ["warn", "Healthy, but behind"];
  if (state.accepted === 0 && total(state.refused) > 0) return ["warn", "Refusing every record"];
  if (state.rate === 0) return ["calm", "Healthy, waiting for samples"];
  return ["good", state.lag ? "Healthy, keeping up" : "Healthy"];
}

function showVerdict(tone, text) {
  byId("verdict").className = `verdict ${tone}`;
  fill(byId("verdict"), text);
}

function showTroubles(troubles) {
  byId("troubles").hidden = troubles.length === 0;
  fill(byId("troubles"), ...troubles.map(({ part, message }) => html("li", "", html("b", "", part), message)));
}

function tile(label, value, unit, note) {
  return html("div", "",
    html("dt", "", label),
    html("dd", "figure", value, html("small", "", unit)),
    html("dd", "muted", note));
}

function throughput({ rate }) {
  return ["Throughput", rate < 100 ? number(rate, 2) : count(rate), "/s", "samples accepted"];
}

function lag(state) {
  if (!state.lag) return ["Lag", "–", "", state.phase === "starting" ? "not known yet" : "not reading Kafka"];
  const waiting = total(state.lag);
  return ["Lag", count(waiting), waiting === 1 ? "record" : "records", `in ${plural(Object.keys(state.lag).length, "partition")}`];
}

function samples({ model, accepted, refused }) {
  const note = total(refused) ? `${count(total(refused))} refused` : "none refused";
  return ["Samples", count(Math.max(model?.samples ?? 0, accepted)), "", note];
}

function memory({ model }) {
  if (!model) return ["Model memory", "–", "", "no iterate yet"];
  if (model.half_life === null) return ["Model memory", "All", "", model.regime ? "since the last change" : "nothing is forgotten"];
  if (model.half_life === 0) return ["Model memory", "None", "", "the bare iterate"];
  return ["Model memory", count(model.half_life), "", "half-life, in samples"];
}

function publication(state) {
  const saved = state.saved ? `checkpoint ${since(state, state.saved)} ago` : "no checkpoint saved";
  if (!state.published) return ["Published", "–", "", saved];
  return ["Published", since(state, state.published), "ago", saved];
}

function showRefusals({ refusals, refused }) {
  const counts = Object.entries(refused).sort((a, b) => b[1] - a[1]);
  fill(byId("refusal-counts"), counts.map(([reason, n]) => `${reason} ${whole(n)}`).join(" · ") || "None since the start");
  fill(byId("refusals"), ...(refusals ?? []).slice(-shownRefusals).reverse().map(({ time, reason, place, message }) =>
    html("li", "",
      html("time", "muted", clock(time)),
      html("span", "reason", reason),
      html("span", "message", message),
      html("span", "place muted", place))));
}
