// The panels under the chart.

import { attributionPanel, keyRatePanel } from "./analytics.js";
import { byId, element, remembered, show } from "./dom.js";
import { clock, count, fixed, seconds, share, signed, tag, thirtySeconds } from "./format.js";
import { table } from "./table.js";
import { decimals } from "./tape.js";
import { closeTag, plusOrMinus } from "./trust.js";

let isIn32nds = remembered("prices") === "32nds";

const column = (title, key, format, className) => ({
  title,
  key,
  className,
  cell: (row) => format(row[key], row),
});
const plain = (text) => String(text);
const to = (places) => (value) => fixed(value, places);
const level = (value, { symbol }) => fixed(value, decimals(symbol));

const HOLDINGS = [
  column("CUSIP", "cusip", plain, "left"),
  column("Coupon", "coupon_pct", (pct, { type }) =>
    /bill|cmb|frn/.test(type) ? type : fixed(pct, 3),
  ),
  column("Maturity", "maturity", plain),
  column("Par, $m", "par", (par) => (par < 1e7 ? fixed(par / 1e6, 3) : count(par / 1e6)), "minor"),
  column("Price", "price", (price) => (isIn32nds ? thirtySeconds(price) : fixed(price, 4))),
  column("Yield", "yield_pct", to(3), "minor"),
  column("Dur.", "modified_duration", to(2), "minor"),
  column("Weight", "weight", (weight) => share(weight, 2), "minor"),
];
const SOURCE = column("Source", "source", tag, "left");
const basisPoints = (pct) => signed(pct === null ? null : pct * 100, 2);
const CONTRIBUTION = column("Contr., bp", "contribution_pct", basisPoints, "minor");
const CLOSES = [
  column("Date", "date", plain, "left"),
  { title: "Time", className: "minor", cell: ({ time }) => clock(seconds(time)).slice(0, 5) },
  column("Level", "level", level),
  { title: "± bp of value", className: "minor", cell: (close) => plusOrMinus(close) },
  column("Change", "change", (change, { symbol }) => signed(change, decimals(symbol)), "minor"),
  column("%", "change_pct", (pct) => signed(pct, 3)),
  column("Quoted", "quoted", (quoted) => share(quoted), "minor"),
  column("Rev.", "revision", plain),
  column("Status", "status", (_, close) => closeTag(close), "left"),
  { title: "Reason", className: "left prose", cell: (c) => c.notice ?? c.hold ?? c.reason },
];
const RULES = [
  { title: "Rule", className: "left quiet", cell: ([name]) => name },
  { title: "", className: "left prose", cell: ([, text]) => text },
];

function tablePanel(columns, rowClass) {
  const node = element("table");
  return { node, show: table(node, columns, rowClass) };
}

export function panelsView(redraw) {
  const panels = {
    Constituents: tablePanel([...HOLDINGS, CONTRIBUTION, SOURCE]),
    Closes: tablePanel(CLOSES, ({ isSuperseded }) => (isSuperseded ? "superseded" : "")),
    "Pro-forma": tablePanel([...HOLDINGS, SOURCE]),
    Risk: keyRatePanel(),
    Attribution: attributionPanel(redraw),
    Rules: tablePanel(RULES),
  };
  const note = element("p", { className: "note" });
  byId("notation").onclick = () => {
    isIn32nds = !isIn32nds;
    remembered("prices", isIn32nds ? "32nds" : "decimal");
    redraw();
  };

  /** Show {data, caption, path} in the named panel, or {error} in its place. */
  function draw(name, { data, caption = "", path, error }) {
    const content = data ?? (name === "Attribution" ? { error } : null);
    if (content) panels[name].show(content);
    else show(note, error);
    const node = content ? panels[name].node : note;
    if (byId("panel").firstChild !== node) byId("panel").replaceChildren(node);
    show(byId("caption"), caption);
    byId("notation").hidden = !["Constituents", "Pro-forma"].includes(name);
    byId("notation").ariaPressed = isIn32nds;
    byId("download").hidden = !path;
    if (path) byId("download").href = `${path}${path.includes("?") ? "&" : "?"}format=csv`;
  }

  return { names: Object.keys(panels), draw, period: () => panels.Attribution.period };
}

export function closeRows(closes) {
  const isSuperseded = (close, at) =>
    closes[at + 1]?.date === close.date || close.notice?.startsWith("withdrawn");
  return closes.map((close, at) => ({ ...close, isSuperseded: isSuperseded(close, at) })).reverse();
}

/** `holds` are the API's rules of what the index holds. */
export function ruleRows(holds, definition) {
  const { first_tick: first, last_tick: last, interval_s: interval } = definition;
  return [
    ...holds.map(({ name, text }) => [name, text]),
    ["Methodology", definition.methodology],
    ["Base level", String(definition.base_level ?? "none")],
    ["Rebalance", definition.rebalance],
    ["Settlement", definition.settlement],
    ["Close", `${definition.close_time}, at the ${definition.price_side}`],
    ["Ticks", `every ${interval} s from ${first} to ${last}`],
    ["Notice", definition.notice],
  ];
}
