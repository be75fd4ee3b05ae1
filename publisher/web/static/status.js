// The header, the banners and the health panel: whether the numbers can be trusted.

import { announce, byId, element, fill, show } from "./dom.js";
import { age, clock, count, day, seconds } from "./format.js";
import { table } from "./table.js";
import { lastTick, tape } from "./tape.js";

const MODES = {
  demo: "SIMULATED: the securities and prices are made up",
  replay: "REPLAY: these are not live values",
  trial: "TRIAL: these are not live values, and nothing is stored",
};
const FAULTS = {
  frozen: "repeats its prices while another feed moves",
  wild: "sends moves beyond any on record: check its unit",
};
const MISSED_TICKS = 2.5;
/** On a fast clock, a few intervals are a mere hiccup. */
const MIN_STALL_MS = 2000;
const QUIET_FEED_S = 60;
const MAX_PROBLEMS = 20;

const showChecks = table(byId("checks"), [
  { title: "Part", className: "left", cell: ({ name, grade }) => [name, `light ${grade}`] },
  { title: "State", className: "left", cell: ({ detail }) => detail },
]);

function link() {
  if (tape.link !== "connected") return tape.link;
  const interval = tape.definitions.values().next().value?.interval_s ?? 15;
  const isLate = tape.health.tick_age_s > MISSED_TICKS * interval;
  return isLate && performance.now() - tape.tickedAt > MIN_STALL_MS ? "stalled" : "flowing";
}

function feedCheck({ name, connected, silent_s: silent, reconnects, error, fault }, isOpen) {
  if (!connected) return { name, grade: "bad", word: "down", detail: error || "not connected" };
  if (fault) return { name, grade: "bad", word: fault, detail: FAULTS[fault] };
  const detail =
    (silent === null ? "no quote yet" : `last quote ${age(silent)} ago`) +
    (reconnects ? `, reconnected ${count(reconnects)}×` : "");
  const isQuiet = isOpen && (silent === null || silent > QUIET_FEED_S);
  return { name, grade: isQuiet ? "warn" : "good", word: isQuiet ? "silent" : "", detail };
}

function brokerCheck({ leader, broker, broker_connected: connected, broker_error: error }) {
  const name = "Broker";
  if (!leader) return { name, grade: "warn", word: "standby", detail: "another publisher leads" };
  if (connected && error) return { name, grade: "warn", word: "impaired", detail: error };
  if (connected) return { name, grade: "good", detail: broker };
  return { name, grade: "bad", word: "down", detail: error || `not connected to ${broker}` };
}

function closesCheck(health) {
  const { finals_overdue: overdue, outbox_size: size, outbox_age_s: waited } = health;
  const [name, held] = ["Closes", health.held.filter((close) => !close.waits_for)];
  const missing = Object.values(health.missing).flat();
  if (held.length) return { name, grade: "bad", word: "held", detail: `${held.length} held` };
  if (overdue) return { name, grade: "bad", word: "overdue", detail: `${overdue} not yet final` };
  if (missing.length && waited <= 30) {
    const detail = `${missing.length} missing, the latest of ${missing.sort().at(-1)}`;
    return { name, grade: "warn", word: "missing", detail };
  }
  if (!size) return { name, grade: "good", detail: "all delivered" };
  const detail = `${count(size)} waiting for ${age(waited)}`;
  return waited > 30
    ? { name, grade: "bad", word: "stuck", detail }
    : { name, grade: "good", detail };
}

function ledgerCheck({ ledger_ok: ok }) {
  const name = "Ledger";
  if (ok) return { name, grade: "good", detail: "working" };
  return { name, grade: "bad", word: "down", detail: "cannot be read or written" };
}

function dataCheck({ reference_age_s: ages, data_overdue: overdue }) {
  const [name, late] = ["Data", Object.values(overdue)];
  const detail = late.join("\n").replaceAll("-", "\u2011"); // so that no date wraps
  if (late.length) return { name, grade: "bad", word: "overdue", detail };
  if (!Object.keys(ages).length) return { name, grade: "", detail: "none imported" };
  return { name, grade: "good", detail: "up to date" };
}

/** A row for each objection, naming the closes that it was made to. */
function objectionRows(objections, verdict) {
  const groups = Map.groupBy(objections, ({ date, text, waits_for: input }) =>
    input ? `of ${date} waits for ${input}: ${text}` : `of ${date} ${verdict}: ${text}`,
  );
  return [...groups].map(([text, [{ symbol, waits_for: input }, ...more]]) => ({
    name: more.length ? `${symbol} +${more.length}` : symbol,
    grade: input ? "" : "bad",
    detail: `close ${text}`,
  }));
}

function drawHealth(health) {
  const feeds = health.feeds.map((feed) => feedCheck(feed, health.status.market === "open"));
  if (health.status.mode === "replay" && !feeds.length)
    feeds.push({ name: "Feeds", grade: "", word: "recorded", detail: "the quotes come from files" });
  if (!feeds.length)
    feeds.push({ name: "Feeds", grade: "", word: "none", detail: "end of day only: add [[feeds]]" });
  const always = [...feeds, brokerCheck(health)];
  const others = [closesCheck(health), ledgerCheck(health), dataCheck(health)];
  const lights = tape.link === "lost" ? [] : [...always, ...others.filter(({ word }) => word)];
  fill(
    byId("lights"),
    lights,
    () => element("span"),
    (node, { name, grade, word }) =>
      show(node, [word ? `${name} ${word}` : name, `light ${grade}`]),
  );
  const problems = [
    ...objectionRows(health.held, "held"),
    ...objectionRows(health.contradicted, "contradicted"),
    ...Object.entries(health.problems).map(([name, detail]) => ({ name, grade: "bad", detail })),
  ];
  showChecks([
    ...always,
    ...others,
    ...problems.slice(0, MAX_PROBLEMS),
    { name: "Rejected", grade: "", detail: `${count(tape.rejected)} quotes` },
  ]);
}

export function drawStatus() {
  const state = link();
  const tick = lastTick();
  const frozen = tick ? ` The values are those of ${clock(seconds(tick.time))}.` : "";
  const alarms = {
    lost: `DISCONNECTED from the publisher; trying again.${frozen}`,
    stalled: `STALLED: the publisher is not ticking.${frozen}`,
  };
  document.body.dataset.link = state;
  announce(byId("alarm"), alarms[state]);
  if (state === "lost") show(byId("market"), ["Disconnected", "light bad"]);
  if (!tape.health) return;

  const { market, mode, time } = tape.health.status;
  if (state !== "lost") {
    show(byId("market"), [`Market ${market}`, market === "open" ? "light good" : "light"]);
  }
  announce(byId("mode"), MODES[tape.health.status.trial ? "trial" : mode]);
  const shown = seconds(tick?.time ?? time);
  show(byId("clock"), clock(shown));
  show(byId("date"), `New York · ${day(shown)}`);
  drawHealth(tape.health);
}
