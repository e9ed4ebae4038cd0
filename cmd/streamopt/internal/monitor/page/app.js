// Polls the daemon and keeps every part of the page up to date.

import { byId } from "./dom.js";
import { showCharts } from "./charts.js";
import { showModel } from "./model.js";
import { showStatus, showUnreachable } from "./status.js";

const pollMilliseconds = 1000;
const timeoutMilliseconds = 10000;

async function fetchState() {
  try {
    const response = await fetch("page/state.json", { signal: AbortSignal.timeout(timeoutMilliseconds) });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

async function poll() {
  const state = await fetchState();
  setTimeout(poll, pollMilliseconds);
  document.body.classList.toggle("stale", !state);
  if (!state) {
    showUnreachable();
    return;
  }
  showStatus(state);
  showCharts(byId("charts"), state);
  showModel(state);
}

poll();
