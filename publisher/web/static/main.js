// Joins the parts: which index is chosen, when to draw, and the keys.

import { boardView, focusRow, listed, shownSymbols, toggleWatched } from "./board.js";
import { curveView } from "./curve.js";
import { detailView } from "./detail.js";
import { byId, remembered } from "./dom.js";
import { repaintPlots } from "./plot.js";
import { drawStatus } from "./status.js";
import { connect, tape } from "./tape.js";

const drawBoard = boardView(redraw);
const detail = detailView(redraw);
const drawCurve = curveView(redraw);
const narrow = matchMedia("(width < 1000px)");
const dark = matchMedia("(prefers-color-scheme: dark)");
let isDrawDue = false;

const named = () => new URLSearchParams(location.hash.slice(1)).get("index");

/** The symbol in the address if it is published, else the first. */
function chosen() {
  const symbols = listed().map(([symbol]) => symbol);
  return symbols.includes(named()) ? named() : symbols[0];
}

function redraw() {
  if (isDrawDue) return;
  isDrawDue = true;
  requestAnimationFrame(() => {
    isDrawDue = false;
    drawStatus();
    if (!tape.health) return;
    const symbol = chosen();
    document.body.classList.toggle("opened", symbol !== undefined && symbol === named());
    drawBoard(symbol);
    if (tape.link !== "connected") return;
    if (symbol !== undefined) detail.draw(symbol);
    drawCurve();
  });
}

/** On a phone the index takes the board's place, so it gets a step in the browser's history. */
function open(symbol) {
  const address = `#${new URLSearchParams({ index: symbol })}`;
  if (narrow.matches) {
    history.pushState(null, "", address);
    scrollTo(0, 0);
    document.body.classList.add("opened");
    byId("detail").focus({ preventScroll: true });
  } else {
    history.replaceState(null, "", address);
  }
  redraw();
}

function backToBoard() {
  const symbol = named();
  history.replaceState(null, "", location.pathname);
  document.body.classList.remove("opened");
  focusRow(symbol);
}

const inFocus = () => document.activeElement.closest("tr")?.dataset.symbol ?? chosen();

function step(by) {
  const symbols = shownSymbols();
  const from = inFocus();
  const at = document.activeElement === byId("filter") ? 0 : symbols.indexOf(from) + by;
  const symbol = symbols[Math.max(0, Math.min(at, symbols.length - 1))];
  if (symbol === undefined) return;
  focusRow(symbol);
  if (!narrow.matches) open(symbol);
}

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || !tape.health) return;
  const { key, target } = event;
  const isTyping = target === byId("filter");
  const onBoard = target === document.body || byId("board").contains(target);
  const isBoardShown = byId("board").offsetParent !== null;
  const by = { ArrowDown: 1, ArrowUp: -1, Home: -Infinity, End: Infinity }[key];
  if (key === "Escape" && !isBoardShown) backToBoard();
  else if (key === "/" && !isTyping) byId("filter").focus();
  else if (key === "w" && onBoard && !isTyping && inFocus()) redraw(toggleWatched(inFocus()));
  else if (isTyping && (key === "ArrowDown" || key === "Enter")) step(0);
  else if (by && onBoard && isBoardShown && !isTyping) step(by);
  else return;
  event.preventDefault();
}

function setTheme(theme) {
  if (theme) document.documentElement.dataset.theme = theme;
  repaintPlots();
}

byId("theme").onclick = () => {
  const current = document.documentElement.dataset.theme ?? (dark.matches ? "dark" : "light");
  const theme = current === "dark" ? "light" : "dark";
  remembered("theme", theme);
  setTheme(theme);
};
byId("indices").onclick = ({ target }) => {
  const symbol = target.closest("tr")?.dataset.symbol;
  if (symbol === undefined) return;
  if (target.closest(".watch")) return redraw(toggleWatched(symbol));
  focusRow(symbol);
  open(symbol);
};
byId("back").onclick = backToBoard;
byId("filter").oninput = redraw;
dark.onchange = repaintPlots;
addEventListener("hashchange", redraw);
addEventListener("keydown", onKey);
setTheme(remembered("theme"));

connect((type) => {
  // A hidden tab draws nothing, but its title still shows.
  const isUnreal = tape.health && tape.health.status.mode !== "live";
  document.title = `${type === "lost" ? "DISCONNECTED · " : ""}bondtape${isUnreal ? ` ${tape.health.status.trial ? "trial" : tape.health.status.mode}` : ""}`;
  if (type === "ticks") detail.keepTick(chosen());
  redraw();
});
