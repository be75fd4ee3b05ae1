// Every index and fund: the watched ones first, and the rest by family or in a column's order.

import { get, resource } from "./api.js";
import { announce, byId, element, remembered, show, tabList } from "./dom.js";
import { count, fixed, midday, shortDay, signed } from "./format.js";
import { compare } from "./table.js";
import { decimals, lastTick, problem, tape } from "./tape.js";
import { closeTag, plusOrMinus, statusTag } from "./trust.js";

const MAX_ROWS = 400;
const DOUBTFUL = new Set(["stale", "halted", "waiting"]);

/** A column that shows one figure of a row, and sorts on it. */
const column = (className, title, figure, format = String) => ({
  className,
  title,
  figure,
  cell: (now) => format(figure(now), now),
});
const ofValue = (key) => (now) => now.value?.[key];
const to = (places) => (figure) => fixed(figure, places);
const signedTo = (places) => (figure) => signed(figure, places);
const asLevel = (figure, { places }) => fixed(figure, places);
/** To the tick if there is one, and else to the last close. */
const toDate = (title, key) =>
  column("period", title, (now) => (now.tick ?? now.returns)?.[key], signedTo(2));
const toClose = (title, key, className = "") =>
  column(className, title, (now) => now.returns?.[key], signedTo(2));
const closeDate = (now) => now.close?.date;

const SYMBOL = column("symbol left", "Symbol", (now) => now.symbol);
const NAME = column("name left", "Name", (now) => now.name);
/** The columns after the symbol. */
const VIEWS = {
  Live: [
    NAME,
    column("level", "Level", ofValue("level"), asLevel),
    column("error left", "± bp of value", ofValue("error_bp"), (_, now) => plusOrMinus(now.value)),
    column("change", "Change", ofValue("change"), (change, now) => signed(change, now.places)),
    column("percent", "Day %", ofValue("change_pct"), signedTo(3)),
    toDate("MTD", "mtd_pct"),
    toDate("YTD", "ytd_pct"),
    column("yield", "Yield", ofValue("yield_pct"), to(3)),
    // Uncoloured, since a rise in yield is a fall in price.
    column("move", "Chg. bp", ofValue("yield_change_bp"), (bp) => signed(bp, 1)[0]),
    column("duration", "Dur.", ofValue("modified_duration"), to(2)),
    column("status left", "Status", (now) => now.status, (word, now) => statusTag(word, now.value)),
    column("close", "Last close", (now) => now.close?.level, asLevel),
    column("close-status left", "Close", closeDate, (_, now) => lastCloseTag(now.close)),
  ],
  Returns: [
    NAME,
    column("left", "To", closeDate, (_, now) => lastCloseTag(now.returns && now.close)),
    toClose("Day", "day_pct"),
    toClose("MTD", "mtd_pct"),
    toClose("QTD", "qtd_pct", "minor"),
    toClose("YTD", "ytd_pct"),
    toClose("1Y", "y1_pct"),
    toClose("3Y p.a.", "y3_pct", "minor"),
    toClose("5Y p.a.", "y5_pct", "minor"),
    toClose("10Y p.a.", "y10_pct", "minor"),
  ],
};

let columns = VIEWS.Live;
const rows = new Map();
let layout = "";
/** {column, sign}, or null while the rows stand by family. */
let order = null;
/** No symbol has a space in it. */
const readWatched = () => new Set(remembered("watched")?.split(" "));
let watched = readWatched();

export function toggleWatched(symbol) {
  if (!watched.delete(symbol)) watched.add(symbol);
  remembered("watched", [...watched].join(" "));
}

/** What to show for a symbol: its tick, or failing that its last close. */
export function current(symbol) {
  const tick = tape.ticks.get(symbol);
  const close = tape.closes.get(symbol);
  const idle = tape.health.status.market === "closed" ? "closed" : "waiting";
  const status = tick?.status ?? (problem(symbol) ? "halted" : idle);
  const name = tape.definitions.get(symbol)?.name ?? "Indicative value per share";
  return { symbol, name, tick, close, value: tick ?? close, status, places: decimals(symbol) };
}

function lastCloseTag(close) {
  if (!close) return ["", ""];
  const today = lastTick()?.date ?? tape.health.status.date;
  const isEarlier = close.date !== today && close.status === "final" && !close.notice;
  return isEarlier ? [shortDay(midday(close.date)), "tag"] : closeTag(close);
}

/** [symbol, family] of everything published. What has no definition is a fund. */
export function listed() {
  const symbols = [
    ...tape.definitions.keys(),
    ...tape.ticks.keys(),
    ...[...tape.closes.values()].filter(({ type }) => type === "nav").map(({ symbol }) => symbol),
    ...Object.keys(tape.health.problems),
  ];
  return [...new Set(symbols)].map((symbol) => [
    symbol,
    tape.definitions.get(symbol)?.family ?? "Funds",
  ]);
}

export const shownSymbols = () => [...rows.keys()];

const symbolButton = (row) => row?.querySelector("th button");

export function focusRow(symbol) {
  symbolButton(rows.get(symbol))?.focus({ preventScroll: true });
  rows.get(symbol)?.scrollIntoView({ block: "nearest" });
}

function createRow(symbol) {
  const star = element("button", { type: "button", tabIndex: -1, ariaLabel: `Watch ${symbol}` });
  const button = element("button", { type: "button" }, symbol);
  const row = element(
    "tr",
    {},
    element("td", { className: "watch" }, star),
    element("th", { scope: "row", className: SYMBOL.className }, button),
    ...columns.map(({ className }) => element("td", { className }, element("span"))),
  );
  row.dataset.symbol = symbol;
  return row;
}

/** A heading sorts one way, then the other, and then gives the families back. */
function buildHead(redraw) {
  const sortable = [SYMBOL, ...columns];
  const heads = sortable.map((column) => {
    const first = column.className.includes("left") ? 1 : -1;
    const onclick = () => {
      if (order?.column !== column) order = { column, sign: first };
      else order = order.sign === first ? { column, sign: -first } : null;
      const direction = order && (order.sign > 0 ? "ascending" : "descending");
      heads.forEach((head, at) => (head.ariaSort = sortable[at] === column ? direction : null));
      redraw();
    };
    const button = element("button", { type: "button", onclick }, column.title);
    return element("th", { scope: "col", className: column.className }, button);
  });
  const corner = element("th", { scope: "col", className: "watch", ariaLabel: "Watched" });
  byId("indices").replaceChildren(element("thead", {}, element("tr", {}, corner, ...heads)));
  byId("indices").classList.toggle("live", columns === VIEWS.Live);
  [order, layout] = [null, ""];
  rows.clear();
}

/** `entries` are [symbol, heading]. A sorted board is laid out again at most ticks, so rows are kept. */
function buildBody(entries) {
  const kept = new Map(rows);
  rows.clear();
  const groups = [...Map.groupBy(entries, ([, heading]) => heading)].map(([heading, members]) => {
    const properties = { scope: "rowgroup", className: "left", colSpan: columns.length + 2 };
    const title = element("tr", { className: "family" }, element("th", properties, heading));
    for (const [symbol] of members) rows.set(symbol, kept.get(symbol) ?? createRow(symbol));
    return element("tbody", {}, title, ...members.map(([symbol]) => rows.get(symbol)));
  });
  for (const body of [...byId("indices").tBodies]) body.remove();
  byId("indices").append(...groups);
}

/** [symbol, heading] in the order shown. */
function arranged(entries, rowOf) {
  if (order) {
    entries = entries
      .map(([symbol]) => [symbol, order.column.figure(rowOf(symbol))])
      .sort(([, a], [, b]) => compare(a, b, order.sign))
      .map(([symbol]) => [symbol, `By ${order.column.title}`]);
  }
  const { first = [], rest = [] } = Object.groupBy(entries, ([symbol]) =>
    watched.has(symbol) ? "first" : "rest",
  );
  return [...first.map(([symbol]) => [symbol, "Watch list"]), ...rest];
}

function drawTally(all) {
  const statuses = Map.groupBy(all, ([symbol]) => current(symbol).status);
  const parts = [...statuses].map(([status, members]) => `${count(members.length)} ${status}`);
  show(byId("tally"), parts.join(" · "));
}

export function boardView(redraw) {
  const wantReturns = resource(redraw);
  tabList(byId("views"), Object.keys(VIEWS), (name) => {
    columns = VIEWS[name];
    buildHead(redraw);
    redraw();
  });
  buildHead(redraw);
  // The browser tells each tab what the others store.
  addEventListener("storage", () => redraw((watched = readWatched())));
  return (chosen) => {
    const closesSeen = [...tape.closesSeen.values()].reduce((sum, each) => sum + each, 0);
    const version = [tape.epoch, closesSeen, tape.health.ledger_ok].join();
    // Ticks carry their own, and there may be thousands of indices.
    const isNeeded = tape.link === "connected" && (columns === VIEWS.Returns || !tape.ticks.size);
    const answer = isNeeded && wantReturns("returns", version, () => get("api/v1/returns"));
    drawRows(chosen, new Map(Array.isArray(answer) ? answer.map((row) => [row.symbol, row]) : []));
  };
}

function drawRows(chosen, returns) {
  const all = listed();
  const wanted = byId("filter").value.trim().toLowerCase();
  const matches = all.filter(([symbol, family]) =>
    `${symbol} ${family} ${current(symbol).name}`.toLowerCase().includes(wanted),
  );
  const rowOf = (symbol) => ({ ...current(symbol), returns: returns.get(symbol) });
  const entries = arranged(matches, rowOf).slice(0, MAX_ROWS);
  if (layout !== JSON.stringify(entries)) {
    const focused = document.activeElement.closest("tr")?.dataset.symbol;
    layout = JSON.stringify(entries);
    buildBody(entries);
    symbolButton(rows.get(focused))?.focus({ preventScroll: true });
  }
  const left = matches.length - entries.length;
  const note = left ? `${count(left)} more. Use the filter to find them.` : "";
  announce(byId("more"), matches.length ? note : "No index matches.");
  drawTally(all);

  const tabStop = rows.has(chosen) ? chosen : shownSymbols()[0];
  for (const [symbol, row] of rows) {
    const now = rowOf(symbol);
    const [watch, , ...cells] = row.children;
    columns.forEach(({ cell }, at) => show(cells[at].firstChild, cell(now)));
    cells[0].title = now.name; // which a narrow window cuts short
    watch.firstChild.ariaPressed = watched.has(symbol);
    row.classList.toggle("chosen", symbol === chosen);
    row.classList.toggle("doubtful", DOUBTFUL.has(now.status));
    const button = symbolButton(row);
    button.tabIndex = symbol === tabStop ? 0 : -1;
    button.ariaCurrent = symbol === chosen;
  }
}
