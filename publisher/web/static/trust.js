// Which values deserve a warning colour. Most are evaluated, and that alone is no fault.

import { fixed } from "./format.js";

/** An error worth more than this much yield is wide. Short indices count as a year long. */
const WIDE_YIELD_BP = 10;

/** "bad", "warn" or "" for a tick or a close. */
export function concern({ status, carried, error_bp: error, modified_duration: duration }) {
  if (status === "stale" || carried >= 0.5) return "bad";
  if (error === undefined) return status === "indicative" ? "warn" : "";
  return duration !== undefined && error > WIDE_YIELD_BP * Math.max(duration, 1) ? "warn" : "";
}

/** The error of a tick or close in words, and as the move in yield that would be worth as much. */
export function spellError(value) {
  const [text, className] = plusOrMinus(value, " bp of value");
  const duration = value?.modified_duration;
  const asYield = text && duration >= 1 ? ` (${fixed(value.error_bp / duration, 1)} of yield)` : "";
  return [text + asYield, className];
}

/** A value's error in basis points, as [text, class]. One that is all quoted has none to show. */
export function plusOrMinus(value, unit = "") {
  if (!value?.error_bp) return ["", ""];
  const error = value.error_bp;
  return [`±${fixed(Math.max(error, 0.1), error < 10 ? 1 : 0)}${unit}`, concern(value) || "quiet"];
}

export function statusTag(status, value) {
  return [status, `tag ${status} ${status === "indicative" ? concern(value) : ""}`];
}

export function closeTag({ status, hold, notice }) {
  if (notice) return [notice.split(":")[0], "tag warn"];
  if (hold) return ["held", "tag warn"];
  return [status === "preliminary" ? "prelim." : status, `tag ${status}`];
}
