// Numbers and times as people read them.

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const whole = (x) => Math.round(x).toLocaleString("en");
export const count = (x) => (x < 1e5 ? whole(x) : compact.format(x));
export const percent = (share) => `${(100 * share).toFixed(1)}%`;
export const plural = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;
export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");
export const signed = (x) => `${x <= -0.005 ? "−" : ""}${Math.abs(x).toFixed(2)}`;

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
