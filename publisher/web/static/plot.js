// Lines and dots on a canvas, in the page's colours and sized by their container.

import { element } from "./dom.js";

const FONT = `11px ${getComputedStyle(document.documentElement).fontFamily}`;
const MARGIN = { top: 8, bottom: 22, left: 18 };
const LABEL_GAP = 6;
const X_LABEL_SPACE = 72;
const Y_LABEL_SPACE = 30;
const probe = document.body.appendChild(element("span", { hidden: true }));
const painters = [];

/** A colour of the theme, resolved for a canvas. */
function colour(name) {
  probe.style.color = `var(--${name})`;
  return getComputedStyle(probe).color;
}

export function repaintPlots() {
  for (const paint of painters) paint();
}

/** From the least to the greatest of `values` with some air, and never narrower than `least`. */
export function rangeOf(values, least) {
  const known = values.filter(Number.isFinite);
  const low = known.reduce((a, b) => Math.min(a, b), Infinity);
  const high = known.reduce((a, b) => Math.max(a, b), -Infinity);
  const air = Math.max((high - low) * 0.08, (least - (high - low)) / 2);
  return known.length ? [low - air, high + air] : [0, 1];
}

/** The multiples of `step` in a range. */
export function multiples([low, high], step) {
  const first = Math.ceil(low / step);
  const count = Math.max(0, Math.floor(high / step) - first + 1);
  return Array.from({ length: count }, (_, at) => (first + at) * step);
}

/** [value, label] at round values, about `count` of them at most. */
function roundLabels(range, count) {
  const least = (range[1] - range[0]) / Math.max(count, 2);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((digit) => digit * power).find((each) => each >= least);
  const places = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  return multiples(range, step).map((value) => [value, value.toFixed(places)]);
}

/** The index of the value nearest to `wanted`, in values that ascend. */
export function nearest(values, wanted) {
  const after = values.findIndex((value) => value >= wanted);
  if (after <= 0) return after < 0 ? values.length - 1 : 0;
  return wanted - values[after - 1] < values[after] - wanted ? after - 1 : after;
}

function line(pen, [x, y], to, name, dash = []) {
  Object.assign(pen, { strokeStyle: colour(name), lineWidth: 1 });
  pen.setLineDash(dash);
  pen.beginPath();
  pen.moveTo(x, y);
  pen.lineTo(...to);
  pen.stroke();
  pen.setLineDash([]);
}

function label(pen, text, x, y, textAlign) {
  Object.assign(pen, { fillStyle: colour("quiet"), textAlign, textBaseline: "middle" });
  pen.fillText(text, x, y);
}

/** Grid and labels. Returns the edges of the plot, and where values fall within them. */
function paintAxes(pen, width, height, { xRange, xLabels, yRange }) {
  const { top, left } = MARGIN;
  const bottom = height - MARGIN.bottom;
  const yLabels = roundLabels(yRange, (bottom - top) / Y_LABEL_SPACE);
  const widest = Math.max(0, ...yLabels.map(([, text]) => pen.measureText(text).width));
  const right = width - widest - 3 * LABEL_GAP;
  const x = (value) => left + ((value - xRange[0]) / (xRange[1] - xRange[0])) * (right - left);
  const y = (value) => bottom - ((value - yRange[0]) / (yRange[1] - yRange[0])) * (bottom - top);
  for (const [value, text] of yLabels) {
    line(pen, [left, y(value)], [right, y(value)], "line");
    label(pen, text, right + LABEL_GAP, y(value), "left");
  }
  for (const [value, text] of xLabels((right - left) / X_LABEL_SPACE)) {
    line(pen, [x(value), top], [x(value), bottom], "line");
    const centre = Math.max(x(value), pen.measureText(text).width / 2 + 2);
    label(pen, text, centre, bottom + 12, "center");
  }
  return { top, bottom, left, right, x, y };
}

/** A null value leaves a gap. A value between two gaps is a dot, as all are with `dotRadius`. */
function paintSeries(pen, { x, y }, { xs, ys, name, dotRadius }) {
  const [path, dots] = [new Path2D(), new Path2D()];
  ys.forEach((value, at) => {
    if (value == null) return;
    const point = [x(xs[at]), y(value)];
    const isJoined = ys[at - 1] != null;
    if (dotRadius || (!isJoined && ys[at + 1] == null)) {
      dots.moveTo(...point);
      dots.arc(...point, dotRadius ?? 2, 0, 2 * Math.PI);
    } else if (isJoined) path.lineTo(...point);
    else path.moveTo(...point);
  });
  pen.strokeStyle = pen.fillStyle = colour(name);
  Object.assign(pen, { lineWidth: 1.5, lineJoin: "round" });
  pen.stroke(path);
  pen.fill(dots);
}

function paintChart(pen, width, height, chart) {
  const frame = paintAxes(pen, width, height, chart);
  const { top, bottom, left, right, x, y } = frame;
  for (const { from, to, name } of chart.washes ?? []) {
    pen.fillStyle = colour(name);
    pen.fillRect(x(from), top, Math.max(x(to) - x(from), 1), bottom - top);
  }
  if (Number.isFinite(chart.baseline)) {
    line(pen, [left, y(chart.baseline)], [right, y(chart.baseline)], "quiet", [3, 4]);
  }
  for (const [value, text] of chart.moments ?? []) {
    line(pen, [x(value), top], [x(value), bottom], "quiet", [3, 4]);
    label(pen, text, x(value) - 4, top + 8, "right");
  }
  for (const series of chart.series) paintSeries(pen, frame, series);
  return frame;
}

/**
 * Returns `draw(chart)`. `onPoint` gets the x under the pointer, or null.
 *
 * A chart is {series: [{xs, ys, name, dotRadius?}], xRange, yRange, xLabels(room), whyEmpty}, and
 * may have `washes` behind it, a dashed `baseline` and dashed `moments`. A name is a colour's.
 */
export function plot(node, onPoint) {
  const canvas = node.appendChild(element("canvas"));
  const cursor = node.appendChild(element("div", { className: "cursor", hidden: true }));
  let chart = null;
  let frame = null;

  function paint() {
    const { clientWidth: width, clientHeight: height } = node;
    const scale = devicePixelRatio;
    Object.assign(canvas, { width: width * scale, height: height * scale });
    const pen = canvas.getContext("2d");
    pen.scale(scale, scale);
    pen.font = FONT;
    frame = chart && width && height ? paintChart(pen, width, height, chart) : null;
  }

  function point({ type, clientX }) {
    const at = clientX - node.getBoundingClientRect().left;
    cursor.hidden = type === "pointerleave" || !frame || at < frame.left || at > frame.right;
    if (cursor.hidden) return onPoint(null);
    cursor.style.left = `${at}px`;
    const [first, last] = chart.xRange;
    onPoint(first + ((at - frame.left) / (frame.right - frame.left)) * (last - first));
  }

  node.onpointermove = node.onpointerleave = point;
  painters.push(paint);
  new ResizeObserver(paint).observe(node);
  return (next) => {
    const count = next.series.reduce((sum, { xs }) => sum + xs.length, 0);
    chart = count ? next : null;
    if (count) delete node.dataset.empty;
    else node.dataset.empty = next.whyEmpty;
    paint();
    node.dataset.points = count;
  };
}
