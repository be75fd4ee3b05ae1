// The panels that chart an index's key-rate durations, and what made its return.

import { drawBars } from "./bars.js";
import { element, tabList } from "./dom.js";

const KEY_RATES = ["6m", "1y", "2y", "3y", "5y", "7y", "10y", "20y", "30y"];
const PARTS = ["Carry", "Curve", "Spread", "Inflation", "Return"];
const PERIODS = { MTD: "mtd", Day: "day", QTD: "qtd", YTD: "ytd", "1Y": "y1" };

function figure(caption) {
  const bars = element("div", { className: "bars" });
  return [element("figure", {}, element("figcaption", {}, caption), bars), bars];
}

export function keyRatePanel() {
  const [chart, bars] = figure("Key-rate durations, years");
  return {
    node: element("div", { className: "charts" }, chart),
    show(risk) {
      const figures = KEY_RATES.map((key) => [key.toUpperCase(), risk[`krd_${key}`]]);
      drawBars(bars, figures, 2, false);
    },
  };
}

/** `period` is the one chosen, as the API names it. The tabs stay when there is no answer. */
export function attributionPanel(onChange) {
  const [partChart, partBars] = figure("Return, bp");
  const [curveChart, curveBars] = figure("Curve by key rate, bp");
  const periods = element("div", { role: "tablist", ariaLabel: "Period" });
  const note = element("p", { className: "note" });
  const panel = {
    node: element("div", { className: "charts" }, periods, note, partChart, curveChart),
    period: "mtd",
    show(parts) {
      note.textContent = parts.error ?? "";
      note.hidden = !parts.error;
      partChart.hidden = curveChart.hidden = Boolean(parts.error);
      if (parts.error) return;
      const bp = (name) => 100 * parts[`${name.toLowerCase()}_pct`];
      const byKeyRate = KEY_RATES.map((key) => [key.toUpperCase(), bp(`curve_${key}`)]);
      drawBars(partBars, PARTS.map((name) => [name, bp(name)]), 1, true);
      drawBars(curveBars, byKeyRate, 1, true);
    },
  };
  tabList(periods, Object.keys(PERIODS), (name) => onChange((panel.period = PERIODS[name])));
  return panel;
}
