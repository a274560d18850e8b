// @ts-check
// The page's two kinds of chart, as SVG.

const WIDTH = 380;
export const TREND_SECONDS = 60;

/** @type {(name: string, attributes: Record<string, string | number>, ...children: (Node | string)[]) => SVGElement} */
function shape(name, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, String(value));
  element.append(...children);
  return element;
}

/** @type {(value: number) => string} */
export const number = (value) => String(Number.isInteger(value) ? value : Number(value.toPrecision(6)));

/** @type {(micros: number) => string} */
export function duration(micros) {
  const [divisor, unit] = micros < 1e3 ? [1, "µs"] : micros < 1e6 ? [1e3, "ms"] : [1e6, "s"];
  return `${Number((micros / divisor).toPrecision(micros < 1 ? 1 : 3))} ${unit}`;
}

/**
 * A tag's last minute. A pause in the samples is a gap in the line.
 * @type {(title: string, samples: [number, number][], now: number, pause: number) => SVGElement}
 */
export function trend(title, samples, now, pause) {
  const values = samples.map(([, value]) => value);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const steps = samples.map(([time, value], at) => {
    const x = (WIDTH - 50) * (1 - (now - time) / TREND_SECONDS);
    const y = high > low ? 22 + (50 * (high - value)) / (high - low) : 47;
    return at > 0 && time - samples[at - 1][0] < pause ? `H${x}V${y}` : `M${x} ${y}`;
  });
  const limits = samples.length === 0 ? [] : [shape("text", { x: WIDTH - 46, y: 27 }, number(high)), shape("text", { x: WIDTH - 46, y: 74 }, number(low))];
  return shape(
    "svg",
    { viewBox: `0 0 ${WIDTH} 84`, role: "img", "aria-label": title },
    shape("text", { y: 12, class: "title" }, title),
    shape("path", { d: `M0 22H${WIDTH - 50}V72H0`, class: "axis" }),
    shape("path", { d: steps.join("") }),
    ...limits,
  );
}

/**
 * Counts by their upper bounds, which are powers of two. The height is logarithmic, so that a rare
 * late scan still shows.
 * @type {(buckets: [number, number][]) => SVGElement}
 */
export function histogram(buckets) {
  const powers = Math.max(12, ...buckets.map(([bound]) => Math.log2(bound) + 1));
  const most = Math.log(1 + Math.max(1, ...buckets.map(([, count]) => count)));
  const step = WIDTH / powers;
  const bars = buckets.map(([bound, count]) => {
    const height = (56 * Math.log(1 + count)) / most;
    const place = { x: step * Math.log2(bound), y: 60 - height, width: step - 2, height };
    return shape("rect", place, shape("title", {}, `${count} scans up to ${duration(bound)}`));
  });
  const labels = [];
  for (let power = 0; power < powers - 1; power += 3) labels.push(shape("text", { x: step * power, y: 75 }, duration(2 ** power)));
  const axis = shape("path", { d: `M0 60H${WIDTH}`, class: "axis" });
  return shape("svg", { viewBox: `0 0 ${WIDTH} 80`, role: "img", "aria-label": "Histogram of scan lateness" }, axis, ...bars, ...labels);
}
