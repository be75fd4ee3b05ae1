// The strip of benchmark yields, and the slopes between them.

import { byId, createFact, fill, show } from "./dom.js";
import { fixed, signed } from "./format.js";

const TERMS = ["3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "20Y", "30Y"];
const SLOPES = { "2s10s": ["2Y", "10Y"], "5s30s": ["5Y", "30Y"] };
/** A phone has room for these alone. */
const MAJOR = new Set(Object.entries(SLOPES).flat(2));
/** Worst first. */
const UNQUOTED = { carried: "carried", evaluated: "eval." };

export const moveBp = ({ yield_pct: now, previous_yield_pct: before }) =>
  before === null ? null : (now - before) * 100;

function benchmark(name, point) {
  if (!point) return { name };
  const { cusip, source, yield_pct: pct } = point;
  const about = `${cusip}, ${source}: its yield in percent, and today's change in basis points`;
  return { name, value: fixed(pct, 3), move: moveBp(point), sources: [source], about };
}

function slope(name, short, long) {
  if (!short || !long) return { name };
  const [shortMove, longMove] = [moveBp(short), moveBp(long)];
  return {
    name,
    value: fixed((long.yield_pct - short.yield_pct) * 100, 1),
    move: shortMove === null || longMove === null ? null : longMove - shortMove,
    sources: [short.source, long.source],
    about: `${long.benchmark} less ${short.benchmark}, and today's change, in basis points`,
  };
}

/** `points` are those of the API's curve. Moves are uncoloured: a rise in yield is a loss. */
export function drawBenchmarks(points) {
  const named = new Map(points.map((point) => [point.benchmark, point]));
  const entries = [
    ...TERMS.map((name) => benchmark(name, named.get(name))),
    ...Object.entries(SLOPES).map(([name, ends]) => slope(name, ...ends.map((end) => named.get(end)))),
  ];
  fill(byId("benchmarks"), entries, createFact, (node, entry) => {
    const { name, value, move, sources = [], about = "It has no price yet." } = entry;
    const source = Object.keys(UNQUOTED).find((each) => sources.includes(each));
    const [number, change] = node.lastChild.children;
    node.className = `${MAJOR.has(name) ? "" : "minor"} ${source ? "unquoted" : ""}`;
    node.title = about;
    show(node.firstChild, source ? `${name} ${UNQUOTED[source]}` : name);
    show(number, value ?? fixed(null));
    show(change, value ? signed(move, 1)[0] : "");
  });
}
