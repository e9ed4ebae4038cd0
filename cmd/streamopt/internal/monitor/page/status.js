// The header, the row of figures and the refusals: is it healthy and keeping up?

import { byId, fill, html, link } from "./dom.js";
import { clock, count, number, plural, since, visible, whole } from "./format.js";

// A backlog that takes longer than this to clear is worth a warning.
const behindSeconds = 10;
const shownRefusals = 8;
const problemNames = { pca: "PCA", completion: "Completion", karcher: "Karcher mean" };

const total = (counts) => Object.values(counts ?? {}).reduce((sum, n) => sum + n, 0);

export function showStatus(state) {
  showName(state);
  fill(byId("summary"), summary(state));
  fill(byId("version"), `streamopt ${state.version} · up ${since(state, state.started)}`);
  showVerdict(...verdict(state));
  showTroubles(state.troubles ?? []);
  fill(byId("tiles"), ...[throughput, lag, samples, state.keys ? keys : memory, publication].map((figure) => tile(...figure(state))));
  showRefusals(state);
}

export function showUnreachable() {
  showVerdict("bad", "Not reachable");
  showTroubles([{ part: "daemon", message: "It does not answer. The figures below are the last it gave." }]);
}

function showName({ name, key, keys, featured }) {
  document.title = `${key ? `${visible(key)} · ` : ""}${name} · streamopt`;
  fill(byId("name"), ...(key ? [link("#", name), " / ", html("bdi", "", visible(key))] : [name]));
  byId("iterate-link").hidden = Boolean(keys) && !featured;
  byId("iterate-link").href = key ? `v1/iterate?${new URLSearchParams({ key })}` : "v1/iterate";
}

function summary({ problem, algorithm, model, source, sink, by, keys }) {
  const parts = [problemNames[problem]];
  if (keys) parts.push(`a model for each ${/^\d+$/.test(by) ? `key in column ${by}` : by}`);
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

function throughput({ rate, key }) {
  return ["Throughput", rate < 100 ? number(rate, 2) : count(rate), "/s", key ? "samples of all keys" : "samples accepted"];
}

function lag(state) {
  if (!state.lag) return ["Lag", "–", "", state.phase === "starting" ? "not known yet" : "not reading Kafka"];
  const waiting = total(state.lag);
  return ["Lag", count(waiting), waiting === 1 ? "record" : "records", `in ${plural(Object.keys(state.lag).length, "partition")}`];
}

function samples({ model, accepted, refused, key, fleet }) {
  const discounted = key ? model?.discounted : model?.discounted ?? fleet.discounted;
  const notes = [
    key ? "of this key" : total(refused) ? `${count(total(refused))} refused` : "none refused",
    discounted && `${count(discounted.samples)} discounted, and ${count(discounted.cells)} ${discounted.cells === 1 ? "cell" : "cells"}`,
  ];
  return ["Samples", count(Math.max(model?.samples ?? 0, key ? 0 : accepted)), "", notes.filter(Boolean).join(" · ")];
}

function keys({ fleet }) {
  const notes = [
    fleet.limit && (fleet.keys < fleet.limit ? `room for ${count(fleet.limit)}` : "full: new keys are refused"),
    fleet.forgotten && `${count(fleet.forgotten)} forgotten`,
  ];
  return ["Keys", whole(fleet.keys), "", notes.filter(Boolean).join(" · ")];
}

function memory({ model }) {
  if (!model) return ["Model memory", "–", "", "no iterate yet"];
  const own = [
    model.own_half_lives && `components ${[...new Set(model.own_half_lives.map(count))].join("–")}`,
    model.mean_half_life && `mean\u00a0${count(model.mean_half_life)}`,
  ].filter(Boolean).join(" · ");
  if (model.half_life === null) return ["Model memory", "All", "", own || (model.regime ? "since the last change" : "nothing is forgotten")];
  if (model.half_life === 0) return ["Model memory", "None", "", "the bare iterate"];
  return ["Model memory", count(model.half_life), own && "samples", own || "half-life, in samples"];
}

function publication(state) {
  const saved = state.saved ? `checkpoint ${since(state, state.saved)} ago` : "no checkpoint saved";
  if (!state.published) return ["Published", "–", "", saved];
  return ["Published", since(state, state.published), "ago", saved];
}

function tally(counts) {
  return Object.entries(counts).sort((a, b) => b[1] - a[1]).map(([reason, n]) => `${reason} ${whole(n)}`).join(" · ");
}

function showRefusals({ refusals, refused, set_aside: setAside }) {
  fill(byId("refusal-counts"), tally(refused) || "None since the start", total(setAside) ? `. Set aside: ${tally(setAside)}` : "");
  fill(byId("refusals"), ...(refusals ?? []).slice(-shownRefusals).reverse().map(({ time, reason, place, message }) =>
    html("li", "",
      html("time", "muted", clock(time)),
      html("span", "reason", reason),
      html("span", "message", message),
      html("span", "place muted", place))));
}
