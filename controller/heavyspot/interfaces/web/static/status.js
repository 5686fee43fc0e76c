// A stand's state at a glance: as a tile, as a chip, and as the board above its panels.

import { html, svg } from "./dom.js";
import { duration, figure, percent, unitName, whole } from "./format.js";

// A tone and a word. Colour is never the only sign.
function condition(stand) {
  if (stand.is_stale) return ["silent", stand.state === "stopped" ? "stopped" : "no signal"];
  if (stand.alarm && !stand.alarm.is_warning) return ["bad", "alarm"];
  if (stand.state === "complete" && stand.verdict) return [stand.verdict === "pass" ? "good" : "bad", stand.verdict];
  if (stand.waits_for || stand.prompt?.answers) return ["warn", "waiting"];
  if (["holding", "held", "aborting", "aborted"].includes(stand.state)) return ["warn", stand.state];
  if (["starting", "execute", "unholding"].includes(stand.state)) return ["busy", "running"];
  return ["quiet", stand.state];
}

const isUnheard = (stand) => stand.age_s === null && stand.state === "unknown";

function activity(stand) {
  if (isUnheard(stand)) return html("p", { class: "note" }, "It may be down, or may not admit the monitor's key.");
  const task = stand.prompt?.text ?? (stand.waits_for ? `waiting for a person to ${stand.waits_for}` : stand.detail);
  const doing = [stand.state, stand.step && `step ${stand.step}`, task].filter(Boolean).join(" · ");
  return html("p", { class: "activity" }, stand.is_stale ? `Last known: ${doing}` : doing);
}

function banner(stand) {
  const { alarm } = stand;
  const silence = stand.age_s === null ? "Never heard" : `Silent for ${duration(stand.age_s)}`;
  return [
    stand.is_stale && html("p", { class: "banner silent" }, html("strong", {}, silence)),
    alarm && html("p", { class: `banner ${alarm.is_warning ? "warn" : "bad"}` },
      html("strong", {}, alarm.code), html("span", { class: "cause" }, `: ${alarm.cause}. `),
      html("span", { class: "remedy" }, alarm.remedy)),
  ];
}

function title(stand) {
  const [tone, word] = condition(stand);
  return html("div", { class: "title" }, html("h1", { title: stand.endpoint }, stand.name), html("span", { class: `badge ${tone}` }, word));
}

const partLine = (stand) =>
  !isUnheard(stand) && html("p", { class: "part" }, html("span", { class: "serial" }, stand.serial ?? "No part yet"),
    stand.recipe && ` · ${stand.recipe}`);

export function bar(share, tone = "busy") {
  const width = 100 * Math.max(0, Math.min(1, share || 0));
  return svg("svg", { class: "bar", viewBox: "0 0 100 1", preserveAspectRatio: "none" },
    svg("rect", { width, height: 1, class: tone }));
}

export const reading = (name, value, unit, ...below) =>
  html("div", { class: "reading" }, html("span", {}, name), html("p", {}, value, html("small", {}, unit)), below);

function readings(stand) {
  if (isUnheard(stand)) return null;
  // A speed from a silent stand would pass for the truth, so none is shown.
  const [speed, vibration] = stand.is_stale ? [] : [stand.speed_rpm, stand.vibration];
  const ofTrip = stand.trip && vibration / stand.trip;
  return html("div", { class: "readings" },
    reading("Speed", whole(speed), "rpm", bar(stand.top_rpm && speed / stand.top_rpm)),
    reading("Vibration", figure(vibration), unitName(stand.unit), bar(ofTrip, ofTrip > 0.8 ? "bad" : "busy")),
    reading("Yield", percent(stand.production.yield), "",
      html("div", { class: "verdicts" }, stand.recent.map((verdict) => html("i", { class: verdict, title: verdict })))));
}

export const tile = (stand) =>
  html("a", { class: `tile ${condition(stand)[0]}`, href: `#${stand.number}` },
    title(stand), partLine(stand), activity(stand), readings(stand), banner(stand));

export const statusBoard = (stand) =>
  html("div", { class: `board ${condition(stand)[0]}` },
    html("div", {}, title(stand), partLine(stand), activity(stand)), readings(stand), banner(stand));

export function chip(stand, isChosen) {
  if (!stand) return html("a", { href: "#" }, "← All stands");
  const [tone, word] = condition(stand);
  return html("a", { href: `#${stand.number}`, class: tone, "aria-current": isChosen },
    stand.name, html("small", {}, word));
}

export function tally(stands) {
  const words = stands.length > 1 ? stands.map((stand) => condition(stand)[1]) : [];
  const counts = [...new Set(words)].sort().map((word) => `${words.filter((one) => one === word).length} ${word}`);
  return counts.join(" · ");
}
