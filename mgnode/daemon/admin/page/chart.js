// One kind of chart. Its legend doubles as the readout for the point under the pointer, or chosen by arrow keys.

import { fill, html, svg, update } from "./dom.js";
import { number } from "./words.js";

const MARGIN = { left: 46, right: 10, top: 8, bottom: 22 };

/**
 * points: [{from, to, label}] along x. series: [{name, tint, values, kind, hollow}], where kind is "stack", "step" or
 * "line", and a hollow stack is for power that does not flow.
 * ticks(start, end, count) gives [[x, text]], and format(value) adds the unit.
 * Optional: range (of x), domain (values that y must cover), log, now (from where it is planned), resting (the index
 * that the legend shows by default), and skip (how many points at the start are shaded instead of drawn).
 */
export function chart(figure, spec) {
  figure.hidden = !spec.series.length || !spec.points.length;
  if (figure.hidden) return;
  figure.tabIndex = 0;
  update(figure, [spec, figure.clientWidth], () => draw(figure, spec));
}

export function roundSteps(low, high, count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const [first, last] = [Math.floor(low / step + 1e-4), Math.ceil(high / step - 1e-4)];
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
}

/** Each stacked value becomes a band that starts where the others of its sign end. */
function bandsOf({ series, points, skip = 0 }) {
  const [above, below] = [points.map(() => 0), points.map(() => 0)];
  return series.map(({ kind, values }) =>
    values.map((value, index) => {
      if (value === null || index < skip) return null;
      if (kind !== "stack") return [value, value];
      const pile = value < 0 ? below : above;
      return [pile[index], (pile[index] += value)];
    }),
  );
}

function levelsOf(spec, bands) {
  const values = [...bands.flat(2).filter((value) => value !== null), ...(spec.domain ?? (spec.log ? [] : [0]))];
  const scaled = spec.log ? values.map(Math.log10) : values;
  const [low, high] = [scaled.reduce((a, b) => Math.min(a, b)), scaled.reduce((a, b) => Math.max(a, b))];
  if (spec.log) return roundSteps(low, Math.max(high, low + 4), Math.max(high - low, 4) / 2).map((level) => 10 ** level);
  return roundSteps(low, high - low > 1e-4 ? high : low + Math.max(Math.abs(low), 0.1), spec.height > 140 ? 7 : 4);
}

function draw(figure, spec) {
  const { points, series, height } = spec;
  const [width, bands] = [figure.clientWidth, bandsOf(spec)];
  const levels = levelsOf(spec, bands);
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
  const [start, end] = spec.range ?? [points[0].from, points.at(-1).to];
  const scale = spec.log ? Math.log10 : (value) => value;
  const [low, high] = [scale(levels[0]), scale(levels.at(-1))];
  const x = (value) => left + ((value - start) / (end - start)) * (right - left);
  const y = (value) => bottom - ((scale(value) - low) / (high - low)) * (bottom - top);

  const axes = [
    levels.map((level) => [
      svg("line", { x1: left, x2: right, y1: y(level), y2: y(level), class: level ? "rule" : "rule zero" }),
      svg("text", { x: left - 8, y: y(level) + 4, "text-anchor": "end" }, Math.abs(level) < 1e4 ? number(level, 6) : `${number(level / 1e3, 3)}k`),
    ]),
    spec.ticks(start, end, Math.max(Math.floor((right - left) / 70), 2))
      .filter(([at]) => x(at) >= left && x(at) <= right - 16)
      .map(([at, text]) => svg("text", { x: x(at), y: height - 5, "text-anchor": "middle" }, text)),
  ];
  const shapes = series.map(({ kind, tint, hollow }, index) =>
    svg("path", { class: hollow ? "hollow" : kind, tint, d: outline(kind, points, bands[index], x, y) }),
  );
  const frame = [left, top - 2, right - left, bottom - top + 4];
  const plot = svg("svg", { x: frame[0], y: frame[1], width: frame[2], height: frame[3], viewBox: frame.join(" ") }, shapes);
  const shade = (kind, from, to) => svg("rect", { x: x(from), y: top, width: x(to) - x(from), height: bottom - top, class: kind });
  const shades = [spec.skip > 0 && shade("skipped", start, points[spec.skip].from), spec.now < end && shade("planned", spec.now, end)];
  const cursor = svg("line", { y1: top, y2: bottom, class: "cursor" });
  const legend = html("ul", { class: "legend" });
  const middles = points.map((point) => x((point.from + point.to) / 2));
  follow(figure, middles, spec.resting ?? points.length - 1, (index, chosen) => {
    for (const name of ["x1", "x2"]) cursor.setAttribute(name, middles[index]);
    cursor.setAttribute("visibility", chosen ? "visible" : "hidden");
    const entries = series.map(({ name, tint, values }) =>
      html("li", { tint }, name, html("b", {}, values[index] === null ? "none" : spec.format(values[index]))),
    );
    fill(legend, html("li", { class: "soft" }, points[index].label), entries);
  });
  return [
    html("figcaption", {}, spec.title, html("span", { class: "soft" }, spec.unit)),
    svg("svg", { width, height, "aria-hidden": true }, axes, plot, shades, cursor),
    legend,
  ];
}

function outline(kind, points, bands, x, y) {
  const pieces = points.map(({ from, to }, index) => {
    if (!bands[index]) return "";
    const [base, value] = bands[index].map(y);
    const joined = bands[index - 1] && (kind === "line" || points[index - 1].to === from);
    if (kind === "line") return `${joined ? "L" : "M"}${x(to)} ${value}h0`;
    if (kind === "step") return `${joined ? "L" : "M"}${x(from)} ${value}H${x(to)}`;
    if (Math.abs(base - value) < 0.1) return "";
    const gap = x(to) - x(from) > 6 ? 0.75 : 0;
    return `M${x(from) + gap} ${base}V${value}H${x(to) - gap}V${base}z`;
  });
  return pieces.join("");
}

/** The choice is kept on the figure, so that it outlives a redraw. */
function follow(figure, middles, resting, show) {
  const choose = (index) => {
    figure.chosen = index === null ? null : Math.min(Math.max(index, 0), middles.length - 1);
    show(figure.chosen ?? resting, figure.chosen !== null);
  };
  figure.onpointerdown = figure.onpointermove = (event) => {
    const distances = middles.map((middle) => Math.abs(middle - event.clientX + figure.getBoundingClientRect().left));
    choose(distances.indexOf(Math.min(...distances)));
  };
  figure.onblur = () => choose(null);
  figure.onpointerleave = (event) => event.pointerType === "mouse" && choose(null);
  figure.onkeydown = (event) => {
    const move = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
    if (!move) return;
    event.preventDefault();
    choose((figure.chosen ?? resting) + move);
  };
  choose(figure.chosen ?? null);
}
