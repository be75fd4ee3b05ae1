// The chosen index's level or yield: its ticks, or its closes beside those of other indices.

import { byId, show } from "./dom.js";
import { clock, day, fixed, midday, seconds, shortDay } from "./format.js";
import { multiples, nearest, plot, rangeOf } from "./plot.js";
import { concern } from "./trust.js";

const MINUTE = 60;
const DAY = 86400;
const CLOCK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 240].map((minutes) => minutes * MINUTE);
const MONTH_STEPS = [1, 2, 3, 6, 12, 24, 60, 120, 240];
/** More missing ticks than this in a row are drawn as a gap, not bridged. */
const MAX_BRIDGED = 4;
/** What a night takes up, where several days' ticks stand side by side. */
const NIGHT = 30 * MINUTE;
const YIELD_PLACES = 3;
const BASE = 100;

/** The colours of the chosen index and of those laid over it. */
export const SERIES = ["accent", "second", "third", "fourth", "fifth"];

/** What to say of the point at an x, or of the whole chart at null. */
let describe = () => "";
let pointed = null;
const draw = plot(byId("chart"), (x) => show(byId("readout"), describe((pointed = x))));

function update(chart, places, description) {
  const values = [chart.baseline, ...chart.series.flatMap(({ ys }) => ys)];
  const least = Math.max(Math.abs(values.at(-1) ?? 0) * 1e-4, 10 ** (1 - places));
  draw({ ...chart, yRange: rangeOf(values, least) });
  describe = chart.series.some(({ xs }) => xs.length) ? description : () => "";
  show(byId("readout"), describe(pointed));
}

/** Each tick at its x, with the nights shortened and a null wherever the line must break. */
function tickPoints(ticks, key, every) {
  let skipped = 0;
  return ticks.flatMap((tick, at) => {
    const before = ticks[at - 1];
    const isNewDay = before && before.date !== tick.date;
    const isGap = before && tick.seq - before.seq > every + MAX_BRIDGED;
    const gap = isNewDay || isGap ? [{ x: seconds(before.time) - skipped + 0.5, y: null }] : [];
    if (isNewDay) skipped += seconds(tick.time) - seconds(before.time) - NIGHT;
    return [...gap, { x: seconds(tick.time) - skipped, y: tick[key], tick }];
  });
}

function washes(points) {
  const runs = [];
  for (const [at, { x, tick }] of points.entries()) {
    const grade = tick && concern(tick);
    if (!grade) continue;
    const [name, to] = [`${grade}-wash`, (points[at + 1] ?? points[at]).x];
    if (runs.at(-1)?.name === name && runs.at(-1).to === x) runs.at(-1).to = to;
    else runs.push({ from: x, to, name });
  }
  return runs;
}

function clockLabels(range, room) {
  const step = CLOCK_STEPS.find((each) => (range[1] - range[0]) / each <= room);
  const times = multiples(range, step ?? CLOCK_STEPS.at(-1));
  return times.map((time) => [time, clock(time).slice(0, 5)]);
}

/** `ticks` are one in `every`, of one day or of several. `key` is `level` or `yield_pct`. */
export function drawTicks(ticks, { key, every, close, places, whyEmpty }) {
  const points = tickPoints(ticks, key, every);
  const xs = points.map(({ x }) => x);
  const xRange = [xs[0], Math.max(xs.at(-1), xs[0] + 5 * MINUTE)];
  const dates = [...new Set(ticks.map(({ date }) => date))];
  const days = dates.map((date) => points.find(({ tick }) => tick?.date === date));
  const last = ticks.at(-1);
  const isLevel = key === "level";
  const shownPlaces = isLevel ? places : YIELD_PLACES;
  const chart = { series: [{ xs, ys: points.map(({ y }) => y), name: SERIES[0] }], xRange };
  if (days.length > 1) {
    chart.xLabels = () => days.map(({ x, tick }) => [x, shortDay(midday(tick.date))]);
  } else if (last) {
    chart.xLabels = (room) => clockLabels(xRange, room);
    chart.baseline = isLevel ? last.level - last.change : last.yield_pct - last.yield_change_bp / 100;
    const closedAt = close?.date === last.date ? seconds(close.time) : NaN;
    if (closedAt >= xRange[0] && closedAt <= xRange[1]) chart.moments = [[closedAt, "close"]];
  }
  Object.assign(chart, { washes: washes(points), whyEmpty });
  update(chart, shownPlaces, (x) => {
    const tick = x === null ? null : points[nearest(xs, x)].tick;
    if (!tick) {
      if (chart.washes.length) return "amber: wide error · red: stale";
      return Number.isFinite(chart.baseline) ? "dashed: previous close" : "";
    }
    const time = seconds(tick.time);
    const when = days.length > 1 ? `${shortDay(time)} ${clock(time)}` : clock(time);
    return `${when} · ${fixed(tick[key], shownPlaces)} · ${tick.status}`;
  });
}

function dateLabels([first, last], room) {
  const days = (last - first) / DAY;
  const dayStep = [1, 2, 7, 14].find((each) => days / each <= room);
  if (dayStep) {
    const noons = multiples([first - DAY / 2, last], dayStep * DAY).map((time) => time + DAY / 2);
    return noons.filter((time) => time <= last).map((time) => [time, shortDay(time)]);
  }
  const monthOf = (time) => {
    const date = new Date(time * 1000);
    return date.getUTCFullYear() * 12 + date.getUTCMonth();
  };
  const step = MONTH_STEPS.find((each) => days / 30.4 / each <= room) ?? MONTH_STEPS.at(-1);
  return multiples([monthOf(first) + 1, monthOf(last)], step).map((month) => {
    const year = Math.floor(month / 12);
    const time = Date.UTC(year, month % 12, 1, 17) / 1000;
    return [time, month % 12 ? shortDay(time).slice(0, 3) : String(year)];
  });
}

/** Every history from the first date that they all have reached, where each stands at 100. */
function rebased(histories) {
  const start = Math.max(...histories.map(({ xs }) => xs[0] ?? -Infinity));
  return histories.map(({ xs, ys, ...rest }) => {
    const from = xs.findIndex((x) => x >= start);
    if (from < 0) return { ...rest, xs: [], ys: [] };
    return { ...rest, xs: xs.slice(from), ys: ys.slice(from).map((y) => (BASE * y) / ys[from]) };
  });
}

/** `histories` are the API's, the chosen index's first. Levels are rebased to be compared. */
export function drawHistories(histories, { key, places, whyEmpty }) {
  const isRebased = key === "level" && histories.length > 1;
  const raw = histories.map((history, at) => ({
    symbol: history.symbol,
    xs: history.date.map(midday),
    ys: history[key],
    name: SERIES[at],
  }));
  const series = isRebased ? rebased(raw) : raw;
  const drawn = series.filter(({ xs }) => xs.length);
  const first = Math.min(...drawn.map(({ xs }) => xs[0]));
  const xRange = [first, Math.max(first + 2 * DAY, ...drawn.map(({ xs }) => xs.at(-1)))];
  const shownPlaces = isRebased ? 2 : key === "level" ? places : YIELD_PLACES;
  const xLabels = (room) => dateLabels(xRange, room);
  const baseline = isRebased ? BASE : undefined;
  update({ series, xRange, xLabels, baseline, whyEmpty }, shownPlaces, (x) => {
    if (x === null) return isRebased ? `${day(first)} = ${BASE}` : "";
    const time = drawn[0].xs[nearest(drawn[0].xs, x)];
    const values = series.map(({ xs, ys }) => fixed(ys[xs.indexOf(time)], shownPlaces));
    return [day(time), ...values].join(" · ");
  });
}
