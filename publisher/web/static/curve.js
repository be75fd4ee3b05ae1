// The nominal yield curve, security by security, now and at the previous close.

import { get, resource } from "./api.js";
import { drawBenchmarks, moveBp } from "./benchmarks.js";
import { byId, show } from "./dom.js";
import { fixed, signed } from "./format.js";
import { nearest, plot, rangeOf } from "./plot.js";
import { lastTick, tape } from "./tape.js";

const NOMINAL = new Set(["bill", "cmb", "note", "bond"]);
const GRID = { 0.25: "3M", 1: "1Y", 2: "2Y", 5: "5Y", 10: "10Y", 20: "20Y", 30: "30Y" };
/** Nearer to maturity than this, the last digit of a price swamps the yield. */
const MIN_YEARS = 1 / 12;

export function curveView(redraw) {
  const want = resource(redraw);
  let points = [];
  let pointed = null;
  let drawn = null;
  // Terms are spaced by their square root, since most securities are short.
  const terms = () => points.map((point) => Math.sqrt(point.term_years));

  function describe() {
    const point = pointed === null ? null : points[nearest(terms(), pointed)];
    const text = point
      ? `${point.cusip} · ${fixed(point.term_years, 1)}y · ${fixed(point.yield_pct, 3)} · ` +
        `${signed(moveBp(point), 1)[0]} bp · ${point.source}`
      : "grey: previous close";
    show(byId("curve-readout"), text);
  }

  const draw = plot(byId("curve-chart"), (x) => describe((pointed = x)));

  return () => {
    const answer = want("curve", [tape.epoch, lastTick()?.time].join(), () => get("api/v1/curve"));
    if (answer === drawn) return;
    drawn = answer;
    const everything = Array.isArray(answer) ? answer : [];
    drawBenchmarks(everything);
    points = everything
      .filter(({ type, term_years: years }) => NOMINAL.has(type) && years >= MIN_YEARS)
      .sort((a, b) => a.term_years - b.term_years);
    const yields = (isQuoted) =>
      points.map((point) => ((point.source === "quoted") === isQuoted ? point.yield_pct : null));
    const before = points.map((point) => point.previous_yield_pct);
    const isSparse = points.filter(({ source }) => source === "quoted").length < 50;
    const xs = terms();
    const series = [
      { xs, ys: before, name: "quiet", dotRadius: 0.8 },
      { xs, ys: yields(false), name: "accent", dotRadius: 1 },
      { xs, ys: yields(true), name: "accent", dotRadius: isSparse ? 3 : 1.5 },
    ];
    draw({
      series,
      xRange: [0.15, 5.6],
      yRange: rangeOf(series.flatMap(({ ys }) => ys), 0.2),
      xLabels: () => Object.entries(GRID).map(([years, name]) => [Math.sqrt(years), name]),
      whyEmpty: answer?.error ?? "No prices yet.",
    });
    describe();
  };
}
