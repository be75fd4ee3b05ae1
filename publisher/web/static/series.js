// What the chart shows: its span, level or yield, and the other indices laid over it.

import { get, indexPath, resource } from "./api.js";
import { SERIES, drawHistories, drawTicks } from "./chart.js";
import { byId, element, fill, show, tabList } from "./dom.js";
import { daysBefore, monthsBefore } from "./format.js";
import { tape } from "./tape.js";

const LOADING = { error: "Loading…" };
/** Five days are drawn from one tick in this many. */
const THINNED = 4;
const TICK_SPANS = { Today: { days: 1, every: 1 }, "5D": { days: 5, every: THINNED } };
/** The date that each span of closes is measured from, given its last. */
const CLOSE_SPANS = {
  "1M": (last) => monthsBefore(last, 1),
  YTD: (last) => `${last.slice(0, 4) - 1}-12-31`,
  "1Y": (last) => monthsBefore(last, 12),
  "5Y": (last) => monthsBefore(last, 60),
  All: () => null,
};
const FIGURES = { Level: "level", Yield: "yield_pct" };

/** From the close that stood on `from`, which may be no business day, as for a return. */
async function loadHistories(symbols, from) {
  const query = new URLSearchParams(symbols.map((symbol) => ["symbol", symbol]));
  if (from) query.set("from", daysBefore(from, 7));
  const answer = await get(`api/v1/history?${query}`);
  if (!from || answer.error) return answer;
  return answer.map(({ symbol, ...columns }) => {
    const start = Math.max(0, columns.date.findLastIndex((date) => date <= from));
    const cut = Object.entries(columns).map(([name, column]) => [name, column.slice(start)]);
    return { symbol, ...Object.fromEntries(cut) };
  });
}

export function seriesView(redraw) {
  const wantTicks = resource(redraw);
  const wantHistories = resource(redraw, 250);
  let span = "Today";
  let key = FIGURES.Level;
  let compared = [];
  /** The chosen symbol's ticks that have come over the socket, which continue those fetched. */
  let streamed = { subject: null, ticks: [] };
  let drawn = [];

  const spans = Object.keys({ ...TICK_SPANS, ...CLOSE_SPANS });
  tabList(byId("spans"), spans, (name) => redraw((span = name)));
  tabList(byId("figures"), Object.keys(FIGURES), (name) => redraw((key = FIGURES[name])));
  byId("compare").onchange = ({ target }) => {
    compared = [...compared, target.value].slice(1 - SERIES.length);
    target.value = "";
    redraw();
  };
  byId("legend").onclick = ({ target }) => {
    compared = compared.filter((symbol) => symbol !== target.value);
    redraw();
  };

  /** Call for every interval, even while the page is hidden and nothing is drawn. */
  function keepTick(symbol) {
    const tick = tape.ticks.get(symbol);
    const subject = [tape.epoch, symbol, tick?.date].join();
    if (streamed.subject !== subject) streamed = { subject, ticks: [] };
    if (tick && tick !== streamed.ticks.at(-1)) streamed.ticks.push(tick);
  }

  function ticks(symbol, { days, every }) {
    keepTick(symbol);
    const path = indexPath(symbol, `ticks?days=${days}&every=${every}`);
    const fetched = wantTicks([streamed.subject, span].join(), 0, () => get(path));
    if (!Array.isArray(fetched)) return fetched ?? LOADING;
    const [from] = streamed.ticks;
    const isEarlier = ({ date, seq }) => !from || date < from.date || seq < from.seq;
    return [...fetched.filter(isEarlier), ...streamed.ticks];
  }

  function histories(symbols) {
    const from = CLOSE_SPANS[span](tape.closes.get(symbols[0])?.date ?? tape.health.status.date);
    const seen = symbols.map((symbol) => tape.closesSeen.get(symbol));
    const version = [tape.epoch, ...seen, tape.health.ledger_ok].join();
    const load = () => loadHistories(symbols, from);
    return wantHistories([from, symbols].join(), version, load) ?? LOADING;
  }

  function drawChoices(symbols) {
    byId("comparing").hidden = span in TICK_SPANS;
    const others = [...tape.closes.keys()].filter((symbol) => !symbols.includes(symbol));
    const createOption = () => element("option");
    fill(byId("compare"), ["", ...others], createOption, (option, symbol) => {
      if (option.value !== symbol) option.value = symbol;
      show(option, symbol || "Compare with…");
    });
    const createButton = () => element("button", { type: "button" });
    fill(byId("legend"), symbols.length > 1 ? symbols : [], createButton, (button, symbol) => {
      const at = symbols.indexOf(symbol);
      Object.assign(button, { value: symbol, disabled: !at });
      show(button, [at ? `${symbol} ×` : symbol, SERIES[at]]);
    });
  }

  function draw(symbol, { close, places }) {
    const symbols = [...new Set([symbol, ...compared])];
    drawChoices(symbols);
    const ofTicks = TICK_SPANS[span];
    const answer = ofTicks ? ticks(symbol, ofTicks) : histories(symbols);
    // Years of closes are not drawn again for each tick.
    if (answer === drawn[0] && key === drawn[1]) return;
    drawn = [answer, key];
    const values = answer.error ? [] : answer;
    const whyEmpty = answer.error ?? (ofTicks ? "No tick yet." : "No close yet.");
    if (ofTicks) drawTicks(values, { ...ofTicks, key, close, places, whyEmpty });
    else drawHistories(values, { key, places, whyEmpty });
  }

  return { draw, keepTick };
}
