// Pause, resume and stop: their buttons, and what a click does.

import { api, hasToken } from "./api.js";
import { byId, h, update } from "./dom.js";

const OUTCOME_SHOWN_MS = 10000;
const LABELS = { pause: "Pause", resume: "Resume", stop: "Stop" };
// After a trip or a crash, resuming is done at the bench.
const OFFERED = {
  queued: ["pause", "stop"],
  running: ["pause", "stop"],
  paused: ["resume", "stop"],
  interrupted: ["stop"],
  tripped: ["stop"],
};
let hideOutcome;

export function commandButtons(status, campaignId, channel) {
  const target = { "data-campaign": campaignId, "data-channel": channel };
  const button = (name) => h("button", { ...target, "data-command": name }, LABELS[name]);
  return h("span", { class: "commands" }, (OFFERED[status] ?? []).map(button));
}

function say(text, kind) {
  update(byId("outcome"), h("p", { class: kind }, text[0].toUpperCase() + text.slice(1)));
  clearTimeout(hideOutcome);
  hideOutcome = setTimeout(() => update(byId("outcome")), OUTCOME_SHOWN_MS);
}

async function send({ command, campaign, channel }) {
  if (!hasToken()) {
    say(
      "Commands need the token: open the link that rig dashboard printed, or enter it above.",
      "failed",
    );
    byId("unlock").elements.token.focus();
    return;
  }
  const what = `campaign ${campaign} on ${channel ?? "all its channels"}`;
  if (command === "stop" && !confirm(`Stop ${what} for good? It cannot be resumed.`)) return;
  try {
    say((await api(`campaigns/${campaign}/${command}`, { channel }, "POST")).message);
  } catch (error) {
    say(`Could not ${command} ${what}: ${error.message}`, "failed");
  }
}

addEventListener("click", ({ target }) => target.dataset?.command && send(target.dataset));
