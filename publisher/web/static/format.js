// Numbers and times as the page shows them. Clock times are New York's wherever the reader is.

const NONE = "–";
const inNewYork = (options) =>
  new Intl.DateTimeFormat("en-US", { timeZone: "America/New_York", hourCycle: "h23", ...options });
const CLOCK = inNewYork({ hour: "2-digit", minute: "2-digit", second: "2-digit" });
const DAY = inNewYork({ weekday: "short", day: "numeric", month: "short", year: "numeric" });
const SHORT_DAY = inNewYork({ day: "numeric", month: "short" });

export const seconds = (iso) => Date.parse(iso) / 1000;
export const clock = (time) => CLOCK.format(time * 1000);
export const day = (time) => DAY.format(time * 1000);
export const shortDay = (time) => SHORT_DAY.format(time * 1000);
/** A time within the calendar date, in New York as in UTC. */
export const midday = (date) => seconds(`${date}T17:00:00Z`);

export const daysBefore = (date, days) =>
  new Date(Date.parse(date) - days * 86_400_000).toISOString().slice(0, 10);

export function monthsBefore(date, months) {
  const [year, month, dayOfMonth] = date.split("-").map(Number);
  const lastDay = new Date(Date.UTC(year, month - months, 0)).getUTCDate();
  const time = Date.UTC(year, month - 1 - months, Math.min(dayOfMonth, lastDay));
  return new Date(time).toISOString().slice(0, 10);
}

export function fixed(value, places) {
  if (value == null) return NONE;
  const text = Math.abs(value).toFixed(places);
  return value < 0 && Number(text) ? `−${text}` : text;
}

/** A change as [text, class]. One that rounds to zero has neither sign nor colour. */
export function signed(value, places, unit = "") {
  if (value == null) return [NONE, ""];
  const text = Math.abs(value).toFixed(places);
  if (!Number(text)) return [text + unit, ""];
  return value > 0 ? [`+${text}${unit}`, "up"] : [`−${text}${unit}`, "down"];
}

/** To the nearest 256th, as dealers write it: 99-032 is 99 and 3¼ 32nds, and 99-03+ is 3½. */
export function thirtySeconds(price) {
  const in256ths = Math.round(price * 256);
  const eighths = ["\u2007", "1", "2", "3", "+", "5", "6", "7"][in256ths % 8];
  return `${in256ths >> 8}-${String((in256ths >> 3) % 32).padStart(2, "0")}${eighths}`;
}

export const count = (value) => Math.round(value).toLocaleString("en-US");
export const share = (value, places = 0) =>
  value == null ? NONE : `${fixed(value * 100, places)}%`;
export const tag = (word) => [word, `tag ${word}`];

export function age(elapsed) {
  if (elapsed < 120) return `${Math.round(elapsed)}\u00a0s`;
  if (elapsed < 7200) return `${Math.round(elapsed / 60)}\u00a0min`;
  return elapsed < 172800
    ? `${Math.round(elapsed / 3600)}\u00a0h`
    : `${Math.round(elapsed / 86400)}\u00a0days`;
}
