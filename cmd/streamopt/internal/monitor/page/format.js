// Numbers and times as people read them.

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const whole = (x) => Math.round(x).toLocaleString("en");
export const count = (x) => (x < 1e5 ? whole(x) : compact.format(x));
export const percent = (share) => `${(100 * share).toFixed(1)}%`;
export const plural = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;
export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");
export const degrees = (radians) => (radians * 180) / Math.PI;
export const signed = (x, decimals = 2) => `${x <= -0.5 / 10 ** decimals ? "−" : ""}${Math.abs(x).toFixed(decimals)}`;

export function number(x, digits = 3) {
  const size = Math.abs(x);
  const text = size !== 0 && (size < 1e-3 || size >= 1e6)
    ? x.toExponential(1).replace(".0e", "e").replace("+", "")
    : x.toLocaleString("en", { maximumSignificantDigits: digits });
  return text.replaceAll("-", "−");
}

export function duration(seconds) {
  if (seconds < 1) return "<1 s";
  if (seconds < 90) return `${Math.round(seconds)} s`;
  if (seconds < 90 * 60) return `${Math.round(seconds / 60)} min`;
  if (seconds < 48 * 3600) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86400)} days`;
}

export const since = (state, time) => duration((new Date(state.now) - new Date(time)) / 1000);

// The data's own time may be on any day.
export function moment(time, now) {
  const date = new Date(time);
  return date.toDateString() === new Date(now).toDateString() ? clock(date) : `${date.toLocaleDateString("en-CA")} ${clock(date)}`;
}

// Keeps apart the keys that differ only in what cannot be seen.
export function visible(key) {
  return key
    .replace(/[\p{Cc}\p{Bidi_Control}]/gu, (c) => `\\u${c.codePointAt(0).toString(16).padStart(4, "0")}`)
    .replace(/^ +| +$| {2,}/g, (spaces) => "␣".repeat(spaces.length));
}
