// The queue, the events and the pages of past runs.

import { api } from "./api.js";
import { commandButtons } from "./commands.js";
import { badge, byId, runLink, statusBadge, table, update } from "./dom.js";
import { fixed, localTime } from "./format.js";

const PAGE = 20;
const marked = (row, simulated) => [statusBadge(row), " ", simulated && badge("simulated")];

const QUEUE = [
  ["Id", (job) => job.id, "number"],
  ["Campaign", (job) => job.name],
  ["Status", (job) => marked(job, job.virtual)],
  ["Where", (job) => `${job.bench}: ${job.channels.join(", ")}`, "wrap"],
  ["Priority", (job) => job.priority, "number"],
  ["Start", (job) => localTime(job.expected_start)],
  ["Expected end", (job) => localTime(job.expected_end)],
  [
    "Note",
    (job) => [job.waiting, job.cron && `repeats ${job.cron}`].filter(Boolean).join("; "),
    "prose",
  ],
  ["", (job) => commandButtons(job.status, job.id, undefined, job.cards)],
];
const EVENTS = [
  ["Time", (event) => localTime(event.at)],
  ["Level", (event) => badge(event.level)],
  ["Channel", (event) => event.channel],
  ["Run", (event) => runLink(event.run_id, event.run_id), "number"],
  ["Kind", (event) => event.kind],
  ["Message", (event) => event.message, "prose lines"],
];
const RUNS = [
  ["Run", (run) => runLink(run.id, run.id), "number"],
  ["Test", (run) => runLink(run.id, run.name)],
  ["Status", (run) => marked(run, run.simulated)],
  ["Set point / °C", (run) => fixed(run.temperature_c, 1), "number"],
  ["Cell", (run) => run.serial],
  ["Channel", (run) => run.channel],
  ["Campaign", (run) => run.campaign_id, "number"],
  ["Started", (run) => localTime(run.started_at)],
  ["Samples", (run) => run.samples.toLocaleString("en"), "number"],
];

// For each page turned, the id that its runs come before.
const turned = [];
let shown = [];

export function showTables({ queue, events, channels }) {
  const cardsOf = (job) => channels.filter((channel) => channel.campaign_id === job.id);
  const jobs = queue.map((job) => ({ ...job, cards: cardsOf(job) }));
  update(byId("queue"), table(QUEUE, jobs, "The queue is empty."));
  update(byId("events"), table(EVENTS, events, "No events."));
}

// Gives the runs on the page.
export async function showRuns() {
  const before_id = turned.at(-1);
  const runs = await api("runs", { limit: PAGE + 1, before_id });
  if (before_id !== turned.at(-1)) return shown;
  shown = runs.slice(0, PAGE);
  update(byId("runs"), table(RUNS, shown, "No runs yet."));
  byId("newer").disabled = !turned.length;
  byId("older").disabled = runs.length <= PAGE;
  return shown;
}

byId("older").addEventListener("click", () => {
  if (turned.at(-1) !== shown.at(-1).id) turned.push(shown.at(-1).id);
  showRuns();
});
byId("newer").addEventListener("click", () => {
  turned.pop();
  showRuns();
});
