// A card for each channel, and the alarms they raise.

import { commandButtons, handButtons } from "./commands.js";
import { badge, h, runLink, statusBadge, table } from "./dom.js";
import { duration, fixed, localTime, percent, scaled, stopwatch } from "./format.js";

// Nothing clears a failure, so its alarm ends after a long weekend. Its card stays red.
const FAILURE_ALARM_S = 4 * 86400;

const ASKED = { "by-hand": "run steps" };

const isActive = (channel) => ["running", "paused"].includes(channel.status);

function readings({ live, cycle, scales, unseen_ah, last_voltage_v }) {
  const reading = (name, text, note) =>
    h("div", {}, h("dt", {}, name), h("dd", {}, text, note && h("small", {}, note)));
  const setpoint = live.setpoint_c != null && `set ${fixed(live.setpoint_c, 1)}`;
  const old = last_voltage_v != null && "last read";
  const doubt = unseen_ah != null && live.soc != null && "in doubt";
  return h(
    "dl",
    { class: "readings" },
    reading("Voltage / V", fixed(live.voltage_v ?? last_voltage_v, 4), old),
    reading(`Current / ${scales.current.unit}`, scaled(live.current_a, scales.current)),
    reading("Cell / °C", fixed(live.cell_temperature_c, 1)),
    reading("Chamber / °C", fixed(live.chamber_temperature_c, 1), setpoint),
    reading("Step time", stopwatch(live.step_s)),
    reading(`Step / ${scales.charge.unit}`, scaled(live.step_ah, scales.charge)),
    reading("Cycle", cycle ?? "–"),
    reading("True SOC / %", percent(live.soc), doubt),
  );
}

function estimates({ live }) {
  const estimated = Object.entries(live.estimates ?? {}).map(([name, estimate]) => {
    const known = estimate.soc != null && live.soc != null;
    return { ...estimate, name, error: known ? estimate.soc - live.soc : null };
  });
  const columns = [
    ["Estimator", (row) => row.name, "wrap"],
    ["SOC / %", (row) => percent(row.soc), "number"],
    ["±3σ", (row) => percent(row.soc_std && 3 * row.soc_std), "number"],
    ["Error", (row) => percent(row.error), "number"],
  ];
  return estimated.length > 0 && table(columns, estimated);
}

function progress({ live, followed, status }) {
  if (followed && status !== "completed") {
    return h("span", { class: "faint" }, "Timed by the cycler");
  }
  const value = live.progress ?? 0;
  return [h("progress", { value, "aria-label": "Progress" }), `${Math.floor(100 * value)} %`];
}

export function card(channel) {
  const { live, status, stale } = channel;
  const fresh = isActive(channel) && !stale;
  const state = channel.followed && live.state === "profile" ? "following" : live.state;
  const doing = isActive(channel) && state !== status && state;
  const step = [doing, isActive(channel) && live.step].filter(Boolean).join(": ");
  return h(
    "article",
    { class: `card ${status} ${stale ? "stale" : ""} ${fresh ? "live" : ""}` },
    h(
      "div",
      { class: "heading" },
      h("h3", {}, channel.channel, " ", h("span", { class: "faint" }, channel.serial)),
      channel.simulated && badge("simulated"),
      statusBadge(channel),
    ),
    h(
      "p",
      { class: "faint" },
      `Campaign ${channel.campaign_id}: ${channel.campaign}, on ${channel.bench}`,
    ),
    channel.run_id && h("p", {}, runLink(channel.run_id, `Run ${channel.run_id}: ${live.name}`)),
    h("p", { class: "step", title: step }, fresh ? step : `Last values, ${age(channel)}`),
    live.message && h("p", {}, live.message),
    channel.output_in_doubt && h("p", { class: "alarm" }, h("b", {}, "THE OUTPUT MAY STILL BE ON")),
    h("div", { class: "values" }, readings(channel), estimates(channel)),
    channel.request &&
      isActive(channel) &&
      h("p", {}, badge(`asked to ${ASKED[channel.request] ?? channel.request}`, "warning")),
    h(
      "footer",
      {},
      progress(channel),
      commandButtons(status, channel.campaign_id, channel.channel, [channel]),
    ),
    handButtons(channel),
  );
}

const age = ({ age_s }) =>
  age_s >= 0 ? `${duration(age_s)} ago` : `stamped ${duration(-age_s)} ahead of this clock`;

// What needs a person.
export function alarms(channel) {
  const where = `${channel.channel} (${channel.bench})`;
  const leftOn = channel.output_in_doubt && {
    level: "trip",
    title: `THE OUTPUT OF ${where} MAY STILL BE ON`,
    text: "run “rig stop” on the bench's PC, or switch it off by hand.",
  };
  return [leftOn, trouble(channel, where)];
}

function trouble(channel, where) {
  const { status, trip, live } = channel;
  const resume = `run “rig resume ${channel.campaign_id}” at the bench, or stop it.`;
  if (status === "tripped") {
    const cause = trip ? `${trip.message}, at ${localTime(trip.at)}` : live.message;
    return {
      level: "trip",
      title: `${where} tripped`,
      text: `${cause}. Check the cell, then ${resume}`,
    };
  }
  if (status === "failed" && channel.age_s < FAILURE_ALARM_S) {
    return { level: "trip", title: `${where} failed`, text: live.message };
  }
  if (status === "interrupted") {
    return { level: "warning", title: `${where} was interrupted`, text: resume };
  }
  if (!channel.stale) return null;
  const risk = channel.simulated ? "" : " The output may still be on.";
  const text = `its last word was ${age(channel)}.${risk}`;
  return { level: "warning", title: `${where} is silent`, text };
}
