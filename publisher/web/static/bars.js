// Charts of a few named figures, as columns of text and boxes.

import { element, fill, show } from "./dom.js";
import { signed } from "./format.js";

function createColumn() {
  const box = element("div", { className: "track" }, element("div"));
  return element("div", {}, element("span"), box, element("span", { className: "quiet" }));
}

/** Fill `node` from [name, value] pairs. Gains and losses are coloured if `isReturn`. */
export function drawBars(node, figures, places, isReturn) {
  const values = figures.map(([, value]) => value ?? 0);
  const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
  const percent = (size) => `${(100 * size) / (high - low || 1)}%`;
  fill(node, figures, createColumn, ({ children: [number, track, label] }, [name, value]) => {
    const [text, direction] = signed(value, places);
    show(number, isReturn ? text : text.replace("+", ""));
    show(label, name);
    track.firstChild.className = isReturn ? direction : "";
    track.firstChild.style.bottom = percent(Math.min(value, 0) - low);
    track.firstChild.style.height = percent(Math.abs(value));
  });
}
