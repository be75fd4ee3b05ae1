// The chosen index: its quote, its chart and the table under it.

import { get, indexPath, resource } from "./api.js";
import { current } from "./board.js";
import { announce, byId, fillFacts, show, tabList } from "./dom.js";
import { count, fixed, midday, monthsBefore, share, shortDay, signed } from "./format.js";
import { closeRows, panelsView, ruleRows } from "./panels.js";
import { seriesView } from "./series.js";
import { problem, tape } from "./tape.js";
import { closeTag, spellError, statusTag } from "./trust.js";

const LOADING = { error: "Loading…" };
const FUND = { error: "A fund follows its holdings file, so it has no pro-forma or rules." };

/** Prices that were evaluated from the curve have no spread to it, whatever the market's have. */
const caveats = ({ status, quoted }) =>
  (quoted < 0.995 ? ` · ${share(quoted)} quoted` : "") +
  (status === "preliminary" ? " · prelim." : "");

export function detailView(redraw) {
  const series = seriesView(redraw);
  const panels = panelsView(redraw);
  const want = resource(redraw, 250);
  const wantLive = resource(redraw);
  let panel = panels.names[0];
  tabList(byId("tabs"), panels.names, (name) => redraw((panel = name)));

  /** What `path` answers, made into a panel's content. It is asked again after each close. */
  function stored(symbol, path, content) {
    const version = [tape.epoch, tape.closesSeen.get(symbol), tape.health.ledger_ok].join();
    const answer = want(path, version, () => get(path)) ?? LOADING;
    return answer.error ? answer : { path, ...content(answer) };
  }

  const holdings = (caption) => (answer) => ({
    data: answer.values,
    caption: `${count(answer.values.length)} ${caption(answer)}`,
  });

  function constituents(symbol, { tick }) {
    if (!tick || tape.health.status.market !== "open") {
      const content = holdings(
        ({ date, basis }) => `held ${basis === "closing" ? "until" : "after"} the close of ${date}`,
      );
      return stored(symbol, indexPath(symbol, "constituents"), content);
    }
    const path = indexPath(symbol, "constituents/live");
    const answer = wantLive(path, [tape.epoch, tick.time].join(), () => get(path)) ?? LOADING;
    return answer.error ? answer : { path, ...holdings(() => "held, at live prices")(answer) };
  }

  function closes(symbol, { close }) {
    const path = indexPath(symbol, "closes?revisions=all");
    const from = monthsBefore(close?.date ?? tape.health.status.date, 12);
    return stored(symbol, `${path}&from=${from}`, (history) =>
      history.length
        ? { data: closeRows(history), path, caption: "the last year, every revision" }
        : { error: "No close yet." },
    );
  }

  const proforma = (symbol) =>
    stored(
      symbol,
      indexPath(symbol, "proforma"),
      holdings(({ rebalance_date: date }) => `to be held after the close of ${date}`),
    );

  const risk = (symbol) =>
    stored(symbol, `api/v1/risk?${new URLSearchParams({ symbol })}`, ([data]) => ({
      data,
      caption: `${data.date} · spread ${signed(data.spread_bp, 1, " bp")[0]}${caveats(data)}`,
    }));

  const attribution = (symbol) =>
    stored(symbol, indexPath(symbol, `explain?period=${panels.period()}`), (data) => ({
      data,
      caption: `${data.first_date} to ${data.last_date}${caveats(data)}`,
    }));

  const rules = (symbol) =>
    stored(symbol, indexPath(symbol, "rules"), (holds) => ({
      data: ruleRows(holds, tape.definitions.get(symbol)),
    }));

  const OF_ALL = { Constituents: constituents, Closes: closes, Risk: risk, Attribution: attribution };
  const OF_INDICES = { "Pro-forma": proforma, Rules: rules };

  function draw(symbol) {
    const now = current(symbol);
    drawQuote(symbol, now);
    series.draw(symbol, now);
    const content = OF_ALL[panel] ?? (tape.definitions.has(symbol) && OF_INDICES[panel]);
    panels.draw(panel, content ? content(symbol, now) : FUND);
  }

  return { draw, keepTick: series.keepTick };
}

function drawQuote(symbol, { name, tick, close, value, status, places }) {
  const [change, direction] = signed(value?.change, places);
  const [percent] = signed(value?.change_pct, 3, "%");
  const [moved] = signed(tick?.yield_change_bp, 1);
  show(byId("symbol"), symbol);
  show(byId("name"), name);
  show(byId("level"), fixed(value?.level, places));
  show(byId("change"), [value ? `${change}\u2002${percent}` : "", direction]);
  show(byId("error"), spellError(value));
  show(byId("status"), statusTag(status, value));
  announce(byId("hold"), close?.hold && `The close of ${close.date} is held: ${close.hold}`);
  announce(byId("notice"), close?.notice && `The close of ${close.date} is ${close.notice}`);
  announce(byId("problem"), problem(symbol) && `Not calculated: ${problem(symbol)}`);
  fillFacts(byId("facts"), [
    ["High", fixed(tick?.high, places)],
    ["Low", fixed(tick?.low, places)],
    ["Yield", fixed(value?.yield_pct, 3), tick?.yield_change_bp === undefined ? "" : moved],
    ["Duration", fixed(value?.modified_duration, 2)],
    ["Quoted", share(value?.quoted)],
    ["Evaluated", share(value?.evaluated)],
    ["Carried", share(value?.carried)],
    [
      close ? `Close, ${shortDay(midday(close.date))}` : "Close",
      fixed(close?.level, places),
      close ? closeTag(close) : "",
    ],
    ...officialBasis(value, places),
  ]);
}

/** A fact that an index has only once its sponsor's levels are imported. */
function officialBasis(value, places) {
  if (!value?.official_date) return [];
  const from = `estimated from ${shortDay(midday(value.official_date))}`;
  return [["On the official basis", fixed(value.official_basis_level, places), from]];
}
