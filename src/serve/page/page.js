// @ts-check
// Polls the machine and shows it. Whatever the machine says goes into text nodes, never into markup.

import { TREND_SECONDS, duration, histogram, number, trend } from "./charts.js";

/**
 * @typedef {boolean | number | string | null} Value
 * @typedef {{ name: string, value: Value, unit: string, forced: boolean }} Tag
 * @typedef {{ p50: number, p99: number, max: number, histogram: [number, number][] }} Spread
 * @typedef {{ name: string, ok: boolean, required: boolean, comm_errors: number, trouble: string | null }} Device
 * @typedef {{ time: string, level: string, text: string }} Entry
 * @typedef {{ machine: string, simulated: boolean, state: string, fault: string | null, help: string | null,
 *   alarms: string[], forces: Record<string, Value>, devices: Device[],
 *   sequences: { name: string, running: boolean, done: boolean, step: string }[],
 *   ports: { port: string, load: number, reply_us: Spread }[],
 *   scans: number, time: number, cycle: number, overruns: number, lateness_us: Spread }} Status
 * @typedef {[content: string | Node, className?: string]} Cell
 */

const POLL_MS = 300;
const LOST_MS = 2000;
const MAX_TAGS = 300;
const MAX_TRENDS = 8;

/** @type {(selector: string) => HTMLElement} */
const find = (selector) => /** @type {HTMLElement} */ (document.querySelector(selector));
const search = /** @type {HTMLInputElement} */ (find("#search"));

/** The plotted tags, which the address keeps. @type {Map<string, [number, number][]>} */
const plotted = new Map(location.hash.slice(1).split(",").filter(Boolean).slice(0, MAX_TRENDS).map((name) => [name, []]));
/** Kept from poll to poll, so that a finger on one is not lost. @type {Map<string, HTMLElement>} */
const choices = new Map();
let alive = { scans: -1, at: performance.now(), patience: LOST_MS, since: new Date() };

/** @type {(path: string) => Promise<any>} */
async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(LOST_MS) });
  return response.json();
}

/** Changes only the cells that differ. @type {(section: string, rows: Cell[][], keep?: boolean) => void} */
function fill(section, rows, keep = false) {
  const table = /** @type {HTMLTableElement} */ (find(`#${section} table`));
  find(`#${section}`).hidden = rows.length === 0 && !keep;
  while (table.rows.length > rows.length) table.deleteRow(-1);
  rows.forEach((cells, at) => {
    const row = table.rows[at] ?? table.insertRow();
    cells.forEach(([content, className = ""], column) => {
      const cell = row.cells[column] ?? row.insertCell();
      cell.className = className;
      if (typeof content === "string" ? cell.textContent !== content : cell.firstChild !== content) cell.replaceChildren(content);
    });
  });
}

/** @type {(tag: Tag) => string} */
function shown({ value, unit, forced }) {
  const text = value === null ? "no value" : `${typeof value === "number" ? number(value) : value} ${unit}`.trimEnd();
  return forced ? `${text} FORCED` : text;
}

/** @type {(tag: Tag) => HTMLElement} */
function choice({ name, value }) {
  const label = choices.get(name) ?? document.createElement("label");
  if (!choices.has(name)) {
    const box = Object.assign(document.createElement("input"), { type: "checkbox", checked: plotted.has(name), disabled: typeof value === "string" });
    box.addEventListener("change", () => {
      box.checked &&= plotted.size < MAX_TRENDS;
      if (box.checked) plotted.set(name, []);
      else plotted.delete(name);
      history.replaceState(null, "", `#${[...plotted.keys()]}`);
    });
    label.append(box, name);
    choices.set(name, label);
  }
  return label;
}

/** @type {(status: Status) => void} */
function showStatus(status) {
  find("#banner").className = status.state;
  find("#state").textContent = status.state;
  find("#machine").textContent = status.machine + (status.simulated ? " (simulated)" : "");
  find("#fault").textContent = status.fault;
  find("#help").textContent = status.help;
  find("#scans").textContent = `${status.scans} scans of ${duration(status.cycle * 1e6)}, ${status.overruns} overruns`;
  document.title = `${status.state}: ${status.machine}`;

  fill("alarms", status.alarms.map((alarm) => [[alarm]]));
  fill("forces", Object.entries(status.forces).map(([name, value]) => [[`${name} = ${value}`]]));
  fill("devices", status.devices.map(({ name, ok, required, trouble, comm_errors }) => [
    [name, "short"],
    ok && !trouble ? ["ok", "good"] : [trouble ?? "no answer yet", required ? "error" : "warning"],
    [`${comm_errors} errors`, "short right quiet"],
  ]));
  fill("ports", status.ports.map(({ port, load, reply_us }) => [
    [port, "short"],
    [Object.assign(document.createElement("meter"), { value: load })],
    [`${Math.round(100 * load)} %`, "short right"],
    [`reply ${duration(reply_us.p50)}`, "short right quiet"],
  ]));
  fill("sequences", status.sequences.map(({ name, running, done, step }) => [
    [name, "short"],
    running ? [step || "running", "good"] : [done ? "done" : "idle", "quiet"],
  ]));
  const { p50, p99, max } = status.lateness_us;
  find("#lateness div").replaceChildren(histogram(status.lateness_us.histogram));
  find("#lateness p").textContent = `median ${duration(p50)}, p99 ${duration(p99)}, worst ${duration(max)}`;
}

/** @type {(tags: Tag[], status: Status) => void} */
function showTrends(tags, { time, cycle }) {
  find("#trends div").replaceChildren(...tags.map((tag) => {
    const samples = (plotted.get(tag.name) ?? []).filter(([at]) => at > time - TREND_SECONDS && at < time);
    if (tag.value !== null && typeof tag.value !== "string") samples.push([time, Number(tag.value)]);
    if (plotted.has(tag.name)) plotted.set(tag.name, samples);
    return trend(`${tag.name}  ${shown(tag)}`, samples, time, LOST_MS / 1000 + cycle);
  }));
}

async function poll() {
  /** @type {(patterns: string, limit: number) => Promise<Tag[]>} */
  const tags = async (patterns, limit) => (await get(`api/tags?match=${encodeURIComponent(patterns)}&limit=${limit}`)).tags;
  /** @type {Status} */
  const status = await get("api/status");
  if (status.scans !== alive.scans) {
    alive = { scans: status.scans, at: performance.now(), patience: LOST_MS + 1000 * status.cycle, since: new Date() };
  }
  showStatus(status);

  const found = await tags(`*${search.value.trim()}*`, MAX_TAGS + 1);
  fill("tags", found.slice(0, MAX_TAGS).map((tag) => [[choice(tag)], [shown(tag), tag.forced ? "right warning" : "right"]]), true);
  find("#more").textContent = found.length > MAX_TAGS ? `Only the first ${MAX_TAGS} are shown.` : found.length === 0 ? "No tag matches." : "";
  showTrends(plotted.size > 0 ? await tags([...plotted.keys()].join(","), MAX_TRENDS) : [], status);

  /** @type {Entry[]} */
  const events = await get("api/events");
  fill("events", events.slice(-12).reverse().map(({ time, level, text }) => [[new Date(time).toLocaleString(), "short quiet"], [text, level]]));
}

// On a timer of its own, so that a request that hangs cannot keep old values looking live.
setInterval(() => {
  const lost = performance.now() - alive.at > alive.patience;
  document.body.classList.toggle("lost", lost);
  find("#lost").hidden = !lost;
  find("#lost").textContent = lost ? `NO CONNECTION since ${alive.since.toLocaleTimeString()}. What is shown is old.` : "";
  if (lost) document.title = "NO CONNECTION";
}, POLL_MS);

(function again() {
  poll().catch(() => {}).finally(() => setTimeout(again, POLL_MS));
})();
