// The alarms, open ones first, each with the sensors to blame.

import { byId, fill, html, pointedAt, titled } from "./dom.js";
import { keyLink, shareBar } from "./fleet.js";
import { moment, number, percent, plural, since, whole } from "./format.js";

const outcomes = {
  "": ["Open", "It has not ended"],
  recovered: ["Recovered", "The samples went back to normal"],
  accepted: ["Accepted", "The change lasted, and became the new normal"],
  forgotten: ["Forgotten", "Its key fell idle, and was forgotten"],
};

const pointing = pointedAt(byId("alarms"));

export function showAlarms(state) {
  byId("scoring").hidden = !state.scoring;
  if (!state.scoring) return;
  const { open, rows } = state.alarm_list;
  byId("alarmed").hidden = open === 0;
  fill(byId("alarmed"), state.keys ? plural(open, "open alarm") : "In alarm");
  fill(byId("alarm-counts"), `${open ? whole(open) : "None"} open`, state.key ? "" : ` · ${whole(state.alarms.started)} since the start`);
  if (pointing()) return;
  fill(byId("alarms"), ...(rows?.map((row) => alarm(row, state)) ?? [html("li", "empty muted", "No alarm")]));
}

function alarm({ key, start, seen, samples, peak, outcome, sensors }, state) {
  const [label, meaning] = outcomes[outcome];
  const length = outcome ? [plural(samples, "sample"), peak && `peak ${number(peak, 2)}×`] : [`for ${since(state, seen)}`];
  return html("li", `alarm ${outcome ? "ended" : "open"}`,
    html("div", "heading",
      titled(meaning, html("span", "state", label)),
      state.keys ? keyLink(key) : "",
      html("span", "muted", [moment(start, state.now), ...length].filter(Boolean).join(" · "))),
    html("div", "sensors", ...(sensors ?? []).flatMap(sensor)));
}

function sensor({ name, share, observed, expected }) {
  const digits = digitsApart(observed, expected);
  return [
    titled(name, html("span", "feature", name)),
    titled(`${percent(share ?? 0)} of the score`, shareBar(share ?? 0)),
    html("span", "muted",
      html("b", "", observed === null ? "missing" : reading(observed, digits)),
      expected === null ? "" : `, expected ${reading(expected, digits)}`),
  ];
}

// A pressure of 101,325 that should be 101,300 needs more digits than most readings.
function digitsApart(observed, expected) {
  const shared = Math.log10(Math.abs(observed) / Math.abs(observed - expected));
  const wholeDigits = Math.min(Math.floor(Math.log10(Math.abs(observed))) + 1, 6);
  return Number.isFinite(shared) ? Math.min(Math.max(Math.ceil(shared) + 1, wholeDigits, 3), 15) : 3;
}

function reading(x, digits) {
  const size = Math.abs(x);
  return size !== 0 && (size < 1e-3 || size >= 1e6) ? x.toExponential(digits - 1).replace("+", "").replaceAll("-", "−") : number(x, digits);
}
