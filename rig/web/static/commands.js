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
  stop: (what, joined) =>
    joined
      ? `Stop following ${what} for good? THE CYCLER'S SCHEDULE GOES ON, and the rig no longer ` +
        `guards it. To end the schedule too, pause it first, or stop it at the cycler.`
      : `Stop ${what} for good? It cannot be resumed.`,
  skip: (what) => `End the present step of ${what}, and go on with the next?`,
  "confirm-off": (what) => `Have you seen, at the bench, that the output of ${what} is off?`,
};
const GOING_ON = ["running", "interrupted"];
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

// `cards` are the channels that the buttons act on. A schedule that was joined outlives a stop.
export function commandButtons(status, campaignId, channel, cards) {
  const joined = cards.some((one) => one.joined && GOING_ON.includes(one.status));
  const offered = buttons(OFFERED[status] ?? [], campaignId, channel, { "data-joined": joined });
  return h("span", { class: "commands" }, offered);
}

export function handButtons(card) {
  const { status, output_in_doubt, campaign_id, channel, serial } = card;
  // The rig can neither skip a step of a cycler's own schedule nor put steps into it.
  const takesSteps = !card.stale && !(card.followed && ["running", "paused"].includes(status));
  const names = [
    output_in_doubt && "confirm-off",
    status === "running" && takesSteps && "skip",
    TAKES_STEPS.includes(status) && takesSteps && "steps",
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

async function send({ command, campaign, channel, serial, joined }) {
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
  } else if (!QUESTIONS[command] || confirm(QUESTIONS[command](what, joined))) {
    await post().catch((error) => say(`Not done, for ${what}: ${error.message}`, "failed"));
  }
}

addEventListener("click", ({ target }) => target.dataset?.command && send(target.dataset));
