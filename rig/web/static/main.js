// Polls the API and keeps the page current, or shows that it is not.

import { api, hasToken } from "./api.js";
import { alarms, card } from "./channels.js";
import { badge, byId, h, update } from "./dom.js";
import { duration } from "./format.js";
import { refreshRun, showRun } from "./run.js";
import { showRuns, showTables } from "./tables.js";

const STATUS_EVERY_MS = 1000;
const RUNS_EVERY_MS = 3000;

let channels = [];
let answeredAt = Date.now();
let latestRun;

function showAlarms(first) {
  const raised = [first, ...channels.flatMap(alarms)].filter(Boolean);
  raised.sort((a, b) => (b.level === "trip") - (a.level === "trip"));
  const line = ({ level, title, text }) =>
    h("p", { class: `alarm ${level}` }, h("b", {}, title), text && `: ${text}`);
  update(byId("alarms"), raised.map(line));
  document.title = raised.length ? `⚠ ${raised[0].title}` : "cellrig";
}

async function refreshStatus() {
  let outage;
  try {
    const status = await api("status");
    channels = status.channels;
    answeredAt = Date.now();
    update(byId("database"), status.database);
    const idle = h("p", { class: "faint" }, "No campaign has started yet.");
    update(byId("channels"), channels.length ? channels.map(card) : idle);
    showTables(status);
    chooseRun();
  } catch (error) {
    const title = `No data for ${duration((Date.now() - answeredAt) / 1000)}`;
    outage = { level: "trip", title, text: `${error.message}. What is shown is old.` };
    for (const old of document.querySelectorAll(".badge.running")) old.replaceWith(badge("unknown"));
  }
  document.body.classList.toggle("offline", Boolean(outage));
  update(byId("link"), outage ? "Offline" : "Connected");
  byId("unlock").hidden = hasToken();
  showAlarms(outage);
}

async function refreshRuns() {
  const runs = await showRuns().catch(() => []); // The status poll reports an outage.
  latestRun ??= runs[0]?.id;
  chooseRun();
  await refreshRun();
}

// The run in the address; else follow the first running channel; else the latest run.
function chooseRun() {
  const asked = /^#run=(\d+)$/.exec(location.hash)?.[1];
  const running = channels.find((c) => c.status === "running" && !c.stale && c.run_id);
  latestRun = running?.run_id ?? latestRun;
  const id = asked ? Number(asked) : latestRun;
  showRun(id);
  byId("plot").classList.toggle(
    "stale",
    channels.some((c) => c.stale && c.run_id === id),
  );
}

async function repeat(work, everyMs) {
  await work();
  setTimeout(repeat, everyMs, work, everyMs);
}

addEventListener("hashchange", () => {
  chooseRun();
  byId("run").scrollIntoView();
});
repeat(refreshStatus, STATUS_EVERY_MS);
repeat(refreshRuns, RUNS_EVERY_MS);
