// The list of a fleet's keys. The daemon searches and sorts them, and sends only the first.

import { byId, fill, html, link, pointedAt, titled } from "./dom.js";
import { count, degrees, number, percent, plural, since, visible, whole } from "./format.js";

const typingMilliseconds = 150;

let order = "moved";
let more = false;
let requery;
const pointing = pointedAt(byId("keys"));

// The address names the key on show, so that it can be shared and Back works.
export const chosenKey = () => new URLSearchParams(location.hash.slice(1)).get("key");
export const fleetQuery = () => ({ search: byId("search").value, order, ...(more && { more }) });

export function keyLink(key) {
  const element = link(`#${new URLSearchParams({ key })}`, html("bdi", "", visible(key)));
  element.className = "key-link";
  return titled(visible(key), element);
}

export function onFleetQuery(callback) {
  requery = callback;
  let typing;
  byId("search").addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(requery, typingMilliseconds);
  });
  byId("more").addEventListener("click", () => {
    more = !more;
    requery();
  });
}

// A column with a direction can be sorted by, and the daemon knows it by its id.
function describeColumns(state) {
  const karcher = state.problem === "karcher";
  const moved = (x) => (karcher ? number(x) : `${number(degrees(x), 2)}°`);
  const furthest = Math.max(...state.keys.rows.map((row) => row.movement)) || 1;
  const ofIterate = (cell) => (row) => (row.rank ? cell(row) : "–");
  return [
    { id: "key", title: "Key", direction: "ascending",
      cell: (row) => html("div", "", keyLink(row.key), row.in_alarm ? html("span", "state", "Alarm") : "") },
    { id: "moved", title: "Moved", direction: "descending", hint: "The newest iterate's movement, or a larger one of the last minute or two",
      cell: ofIterate((row) => html("div", "", shareBar(row.movement / furthest), html("span", "value", moved(row.movement)))) },
    state.scoring && { id: "score", title: "Score", direction: "descending", hint: "The latest score over its limit; keys in alarm sort first",
      cell: (row) => (row.level ? html("span", row.level > 1 ? "above" : "", `${number(row.level, 2)}×`) : "–") },
    { id: "fit", title: karcher ? "Loss" : "Explained", direction: karcher ? "descending" : "ascending",
      cell: ofIterate((row) => (karcher ? number(row.fit) : percent(row.fit))) },
    !karcher && { id: "rank", title: "Rank", cell: ofIterate((row) => whole(row.rank)) },
    { id: "samples", title: "Samples", direction: "descending", cell: ofIterate((row) => count(row.samples)) },
    { id: "updated", title: "Updated", direction: "descending", cell: ofIterate((row) => `${since(state, row.updated)} ago`) },
  ].filter(Boolean);
}

export function shareBar(share) {
  const filled = html("i", "");
  filled.style.width = `${100 * share}%`;
  return html("span", "bar", filled);
}

export function showFleet(state) {
  byId("fleet").hidden = !state.keys;
  if (!state.keys) return;
  const { matches, rows } = state.keys;
  const columns = describeColumns(state);
  showHeadings(columns);
  fill(byId("fleet-note"), note(matches, rows.length));
  byId("more").hidden = !more && matches === rows.length;
  fill(byId("more"), more ? "Show fewer" : "Show more");
  if (pointing()) return;
  fill(byId("keys"), ...rows.map((row) => html("tr", "", ...columns.map(({ id, cell }) => html("td", id, cell(row))))));
}

function note(matches, shown) {
  const searching = byId("search").value !== "";
  if (matches === 0) return searching ? "No key matches" : "No key has a model yet";
  return `${shown < matches ? `First ${shown} of ` : ""}${plural(matches, searching ? "matching key" : "key")}`;
}

function showHeadings(columns) {
  const row = byId("key-columns");
  if (!row.hasChildNodes()) row.append(...columns.map(heading));
  columns.forEach(({ id, direction }, i) => {
    row.children[i].ariaSort = id === order ? direction : null;
  });
}

function heading({ id, title, direction, hint = "" }) {
  if (!direction) return html("th", id, title);
  const button = titled(hint, html("button", "", title));
  button.addEventListener("click", () => {
    order = id;
    requery();
  });
  return html("th", id, button);
}
