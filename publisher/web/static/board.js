// Every index and fund, by family.

import { get, resource } from "./api.js";
import { announce, byId, element, show, tabList } from "./dom.js";
import { count, fixed, midday, shortDay, signed } from "./format.js";
import { decimals, lastTick, problem, tape } from "./tape.js";
import { closeTag, plusOrMinus, statusTag } from "./trust.js";

const MAX_ROWS = 400;
const DOUBTFUL = new Set(["stale", "halted", "waiting"]);

const NAME = ["name left", "Name", ({ name }) => name];
/** To the tick if there is one, and else to the last close. */
const toDate = (key) => (now) => signed((now.tick ?? now.returns)?.[key], 2);
const toClose = (key) => (now) => signed(now.returns?.[key], 2);

/** Class, heading and cell of each column after the symbol. */
const VIEWS = {
  Live: [
    NAME,
    ["level", "Level", ({ value, places }) => fixed(value?.level, places)],
    ["error left", "± bp", ({ value }) => plusOrMinus(value)],
    ["change", "Change", ({ value, places }) => signed(value?.change, places)],
    ["percent", "Day %", ({ value }) => signed(value?.change_pct, 3)],
    ["period", "MTD", toDate("mtd_pct")],
    ["period", "YTD", toDate("ytd_pct")],
    ["yield", "Yield", ({ value }) => fixed(value?.yield_pct, 3)],
    ["duration", "Dur.", ({ value }) => fixed(value?.modified_duration, 2)],
    ["status left", "Status", ({ status, value }) => statusTag(status, value)],
    ["close", "Last close", ({ close, places }) => fixed(close?.level, places)],
    ["close-status left", "Close", ({ close }) => lastCloseTag(close)],
  ],
  Returns: [
    NAME,
    ["left", "To", ({ returns, close }) => lastCloseTag(returns && close)],
    ["", "Day", toClose("day_pct")],
    ["", "MTD", toClose("mtd_pct")],
    ["minor", "QTD", toClose("qtd_pct")],
    ["", "YTD", toClose("ytd_pct")],
    ["", "1Y", toClose("y1_pct")],
    ["minor", "3Y p.a.", toClose("y3_pct")],
    ["minor", "5Y p.a.", toClose("y5_pct")],
    ["minor", "10Y p.a.", toClose("y10_pct")],
  ],
};

let columns = VIEWS.Live;
const rows = new Map();
let layout = "";

/** What to show for a symbol: its tick, or failing that its last close. */
export function current(symbol) {
  const tick = tape.ticks.get(symbol);
  const close = tape.closes.get(symbol);
  const idle = tape.health.status.market === "closed" ? "closed" : "waiting";
  const status = tick?.status ?? (problem(symbol) ? "halted" : idle);
  const name = tape.definitions.get(symbol)?.name ?? "Indicative value per share";
  return { name, tick, close, value: tick ?? close, status, places: decimals(symbol) };
}

function lastCloseTag(close) {
  if (!close) return ["", ""];
  const today = lastTick()?.date ?? tape.health.status.date;
  const isEarlier = close.date !== today && close.status === "final";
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

export function focusRow(symbol) {
  rows.get(symbol)?.querySelector("button").focus({ preventScroll: true });
  rows.get(symbol)?.scrollIntoView({ block: "nearest" });
}

function createRow(symbol) {
  const button = element("button", { type: "button" }, symbol);
  const cells = columns.map(([className]) => element("td", { className }, element("span")));
  const row = element(
    "tr",
    {},
    element("th", { scope: "row", className: "left" }, button),
    ...cells,
  );
  row.dataset.symbol = symbol;
  rows.set(symbol, row);
  return row;
}

function build(entries) {
  rows.clear();
  const heads = [["left", "Symbol"], ...columns].map(([className, title]) =>
    element("th", { scope: "col", className }, title),
  );
  const groups = [...Map.groupBy(entries, ([, family]) => family)].map(([family, members]) => {
    const title = element(
      "th",
      { scope: "rowgroup", className: "left", colSpan: heads.length },
      family,
    );
    const lines = members.map(([symbol]) => createRow(symbol));
    return element("tbody", {}, element("tr", { className: "family" }, title), ...lines);
  });
  byId("indices").replaceChildren(element("thead", {}, element("tr", {}, ...heads)), ...groups);
}

function drawTally(all) {
  const statuses = Map.groupBy(all, ([symbol]) => current(symbol).status);
  const parts = [...statuses].map(([status, members]) => `${count(members.length)} ${status}`);
  show(byId("tally"), parts.join(" · "));
}

export function boardView(redraw) {
  const wantReturns = resource(redraw);
  tabList(byId("views"), Object.keys(VIEWS), (name) => {
    [columns, layout] = [VIEWS[name], ""];
    redraw();
  });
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
  const entries = matches.slice(0, MAX_ROWS);
  if (layout !== JSON.stringify(entries)) {
    const focused = document.activeElement.closest("tr")?.dataset.symbol;
    layout = JSON.stringify(entries);
    build(entries);
    focusRow(focused);
  }
  const left = matches.length - entries.length;
  const note = left ? `${count(left)} more. Use the filter to find them.` : "";
  announce(byId("more"), matches.length ? note : "No index matches.");
  drawTally(all);

  const tabStop = rows.has(chosen) ? chosen : shownSymbols()[0];
  for (const [symbol, row] of rows) {
    const now = { ...current(symbol), returns: returns.get(symbol) };
    columns.forEach(([, , cell], at) => show(row.children[at + 1].firstChild, cell(now)));
    row.classList.toggle("chosen", symbol === chosen);
    row.classList.toggle("doubtful", DOUBTFUL.has(now.status));
    const button = row.querySelector("button");
    button.tabIndex = symbol === tabStop ? 0 : -1;
    button.ariaCurrent = symbol === chosen;
  }
}
