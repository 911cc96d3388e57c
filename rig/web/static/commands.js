// The operator's commands: their buttons, and what a click does.

import { api, hasToken } from "./api.js";
import { ask } from "./ask.js";
import { byId, h, update } from "./dom.js";

const OUTCOME_SHOWN_MS = 10000;
const LABELS = {
  pause: "Pause",
  resume: "Resume",
  stop: "Stop",
  skip: "Skip step",
  note: "Add note",
  steps: "Run steps",
  "confirm-off": "It is off",
};
const QUESTIONS = {
  stop: (what) => `Stop ${what} for good? It cannot be resumed.`,
  skip: (what) => `End the present step of ${what}, and go on with the next?`,
  "confirm-off": (what) => `Have you seen, at the bench, that the output of ${what} is off?`,
};
const TAKES_STEPS = ["paused", "completed", "cancelled", "failed"];
// After a trip or a crash, resuming is done at the bench.
const OFFERED = {
  queued: ["pause", "stop"],
  running: ["pause", "stop"],
  paused: ["resume", "stop"],
  interrupted: ["stop"],
  tripped: ["stop"],
};
let hideOutcome;

function buttons(names, campaignId, channel, more = {}) {
  const target = { "data-campaign": campaignId, "data-channel": channel, ...more };
  return names.map((name) => h("button", { ...target, "data-command": name }, LABELS[name]));
}

export const commandButtons = (status, campaignId, channel) =>
  h("span", { class: "commands" }, buttons(OFFERED[status] ?? [], campaignId, channel));

export function handButtons({ status, stale, output_in_doubt, campaign_id, channel, serial }) {
  const names = [
    output_in_doubt && "confirm-off",
    status === "running" && !stale && "skip",
    TAKES_STEPS.includes(status) && !stale && "steps",
    "note",
  ].filter(Boolean);
  const cell = { "data-serial": serial };
  return h("span", { class: "commands hand" }, buttons(names, campaign_id, channel, cell));
}

function say(text, kind) {
  update(byId("outcome"), h("p", { class: kind }, text[0].toUpperCase() + text.slice(1)));
  clearTimeout(hideOutcome);
  hideOutcome = setTimeout(() => update(byId("outcome")), OUTCOME_SHOWN_MS);
}

async function send({ command, campaign, channel, serial }) {
  if (!hasToken()) {
    say(
      "Commands need the token: open the link that rig dashboard printed, or enter it above.",
      "failed",
    );
    byId("unlock").elements.token.focus();
    return;
  }
  const what = `campaign ${campaign} on ${channel ?? "all its channels"}`;
  const post = async (content) =>
    say((await api(`campaigns/${campaign}/${command}`, { channel }, "POST", content)).message);
  if (command === "note") {
    const hint = "It is stored as an event, at the run's present time.";
    ask(`A note on ${what}`, hint, "Store", (text) => post({ text }));
  } else if (command === "steps") {
    const hint =
      `One on each line, such as “Discharge at 0.5C for 30 s”. They start at once, within the ` +
      `limits of campaign ${campaign}'s cell: be sure that ${serial} is still on ${channel}.`;
    ask(`Steps by hand on ${channel}`, hint, "Run", (text) => post({ steps: text.split("\n") }));
  } else if (!QUESTIONS[command] || confirm(QUESTIONS[command](what))) {
    await post().catch((error) => say(`Not done, for ${what}: ${error.message}`, "failed"));
  }
}

addEventListener("click", ({ target }) => target.dataset?.command && send(target.dataset));
