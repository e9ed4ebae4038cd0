// Polls the daemon and keeps every part of the page up to date.

import { showAlarms } from "./alarms.js";
import { showCharts } from "./charts.js";
import { chosenKey, fleetQuery, onFleetQuery, showFleet } from "./fleet.js";
import { showModel } from "./model.js";
import { showSpectrum } from "./spectrum.js";
import { showStatus, showUnreachable } from "./status.js";

const pollMilliseconds = 1000;
const timeoutMilliseconds = 10000;

async function fetchState() {
  const query = new URLSearchParams(chosenKey() ? { key: chosenKey() } : fleetQuery());
  try {
    const response = await fetch(`page/state.json?${query}`, { signal: AbortSignal.timeout(timeoutMilliseconds) });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

let timer;
let polls = 0;

// A poll that a click or a search begins overtakes any that is under way.
async function poll() {
  clearTimeout(timer);
  const mine = ++polls;
  const state = await fetchState();
  if (mine !== polls) return;
  timer = setTimeout(poll, pollMilliseconds);
  document.body.classList.toggle("stale", !state);
  if (!state) {
    showUnreachable();
    return;
  }
  showStatus(state);
  showAlarms(state);
  showFleet(state);
  showSpectrum(state);
  showCharts(state);
  showModel(state);
}

addEventListener("hashchange", () => {
  scrollTo(0, 0);
  poll();
});
onFleetQuery(poll);
poll();
