// The plot of one run. Every zoom fetches its window anew, so the page never holds more than one.

import { draw } from "../assets/plot.js";
import { api } from "./api.js";
import { badge, byId, statusBadge, update } from "./dom.js";

const RECENT_S = 600;
const plot = byId("plot");
const plotlyLoaded = new Promise((resolve) =>
  window.Plotly ? resolve() : byId("plotly").addEventListener("load", resolve),
);

// A new object for every choice of run or window, so that a late answer can be told and dropped.
let view = {};
let figure;
let dragging = false;

export function showRun(id) {
  if (id !== view.id) look({ id });
}

function look(wanted) {
  view = wanted;
  refreshRun();
}

export async function refreshRun() {
  const mine = view;
  if (mine.id === undefined || mine.loading || dragging) return;
  mine.loading = true;
  try {
    await load(mine);
  } catch (error) {
    if (mine === view) showFailure(error);
  } finally {
    mine.loading = false;
  }
}

async function load(mine) {
  const run = await api(`runs/${mine.id}`);
  if (mine !== view) return;
  showTitle(run);
  if (run.samples === mine.samples) return;
  const start_s = mine.recent ? (await lastSampleS(mine.id)) - RECENT_S : mine.start_s;
  const points = Math.min(2 * Math.max(plot.clientWidth, 300), 2400);
  const asked = api(`runs/${mine.id}/figure`, { start_s, end_s: mine.end_s, points });
  const [answer] = await Promise.all([asked, plotlyLoaded]);
  if (mine !== view || dragging) return;
  figure = answer;
  await paint(mine);
  mine.samples = run.samples;
  plot.dataset.run = run.id;
}

// Traces reach one point beyond their window, so one past any end holds just the last sample.
async function lastSampleS(id) {
  const { samples } = await api(`runs/${id}/traces`, { start_s: Number.MAX_SAFE_INTEGER });
  return samples.time_s.at(-1) ?? 0;
}

function showTitle(run) {
  const about = [run.temperature_c != null && `${run.temperature_c} °C`, run.serial, run.channel];
  const title = [`Run ${run.id}: ${run.name}`, ...about].filter(Boolean).join(", ");
  const simulated = run.simulated && badge("simulated");
  const doubt = run.unseen_ah != null && badge("truth in doubt", "warning");
  update(byId("run-title"), title, statusBadge(run), simulated, doubt);
  byId("run").hidden = false;
}

async function paint({ start_s, end_s }) {
  plot.hidden = !figure.panels.length;
  byId("profile").hidden = figure.profile_start_s === null;
  const detail = figure.raw ? "Every sample." : "Thinned, keeping peaks: drag to zoom in.";
  update(byId("run-note"), plot.hidden ? "No samples yet." : detail);
  if (plot.hidden) return;
  const range = end_s === undefined ? undefined : [start_s / figure.unit_s, end_s / figure.unit_s];
  await draw(plot, figure, range);
  plot.removeAllListeners("plotly_relayout");
  plot.on("plotly_relayout", zoomed);
}

function showFailure(error) {
  // A plot of this run stays, dimmed with the page; one of another run would mislead.
  if (plot.dataset.run !== String(view.id)) {
    plot.hidden = true;
    update(byId("run-title"), `Run ${view.id}`);
  }
  delete view.samples;
  byId("run").hidden = false;
  update(byId("run-note"), `Cannot load it: ${error.message}`);
}

function zoomed(change) {
  const [start, end] = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
  if (change["xaxis.autorange"]) look({ id: view.id });
  else if (start < end)
    look({ id: view.id, start_s: start * figure.unit_s, end_s: end * figure.unit_s });
}

byId("whole").addEventListener("click", () => look({ id: view.id }));
byId("profile").addEventListener("click", () =>
  look({ id: view.id, start_s: figure.profile_start_s }),
);
byId("recent").addEventListener("click", () => look({ id: view.id, recent: true }));
new ResizeObserver(() => plot.data && !plot.hidden && Plotly.Plots.resize(plot)).observe(plot);
// A redraw in the middle of a drag would lose it.
plot.addEventListener("pointerdown", ({ button }) => (dragging = button === 0));
for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => (dragging = false));
