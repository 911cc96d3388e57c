// Numbers and times as text. What is not known is a dash.

export const fixed = (value, digits) =>
  value == null
    ? "–"
    : value
        .toFixed(digits)
        .replace(/^-(?=[0.]*$)/, "")
        .replace("-", "−");
export const percent = (fraction) => fixed(fraction == null ? null : fraction * 100, 1);

// `scale` is the server's choice of unit and digits for the cell's size.
export const scaled = (value, { factor, decimals }) =>
  fixed(value == null ? null : value * factor, decimals);

export function stopwatch(seconds) {
  if (seconds == null) return "–";
  const two = (count) => String(Math.floor(count) % 60).padStart(2, "0");
  const passed = Math.max(seconds, 0);
  return `${Math.floor(passed / 3600)}:${two(passed / 60)}:${two(passed)}`;
}

const TIME = new Intl.DateTimeFormat("sv", { dateStyle: "short", timeStyle: "short" });
export const localTime = (iso) => (iso ? TIME.format(new Date(iso)) : "–");

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172800) return `${(seconds / 3600).toFixed(1)} h`;
  return `${(seconds / 86400).toFixed(1)} days`;
}
