// Polls the monitor, chooses the view, and says so when the monitor itself falls silent.

import { bodePanel } from "./bode.js";
import { show } from "./dom.js";
import { duration, moment } from "./format.js";
import { polarPanel } from "./polar.js";
import { productionPanel } from "./production.js";
import { rotorPanel } from "./rotor.js";
import { chip, statusBoard, tally, tile } from "./status.js";
import { alarmsPanel, partsPanel, resultPanel } from "./tables.js";
import { unbalancePanel } from "./unbalance.js";

const POLL_MS = 500;
const PANELS = {
  unbalance: unbalancePanel,
  polar: polarPanel,
  bode: bodePanel,
  rotor: rotorPanel,
  result: resultPanel,
  production: productionPanel,
  parts: partsPanel,
  alarms: alarmsPanel,
};

const byId = (id) => document.getElementById(id);
let plant = { stands: [], stale_s: 3 };
let answeredMs = Date.now();
let detail = null;
let choices = {};

// From 1, or 0 for all of them.
function chosenNumber() {
  const number = plant.stands.length === 1 ? 1 : Number(location.hash.slice(1));
  return plant.stands[number - 1] ? number : 0;
}

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(10_000) });
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

async function refresh() {
  const askedMs = Date.now();
  plant = await get("api/stands");
  const number = chosenNumber();
  const version = number && `${plant.boot} ${number} ${plant.stands[number - 1].revision}`;
  if (number && detail?.version !== version) {
    detail = { ...(await get(`api/stands/${number}`)), number, version };
    drawStatus();
    drawPanels();
  }
  // Last, so that a page that could not be drawn goes stale too.
  answeredMs = askedMs;
}

async function poll() {
  await refresh().catch(console.warn);
  drawStatus();
  setTimeout(poll, POLL_MS);
}

function drawStatus() {
  // By the calendar clock, which also runs while a phone sleeps.
  const silentS = Math.abs(Date.now() - answeredMs) / 1000;
  const isOffline = silentS > plant.stale_s;
  const stands = plant.stands.map((stand, index) => ({
    ...stand,
    number: index + 1,
    // Stands set up from one file share its name.
    name: plant.stands.some((other) => other !== stand && other.name === stand.name) ? `${stand.name} (${index + 1})` : stand.name,
    is_stale: stand.is_stale || isOffline,
    age_s: stand.age_s === null ? null : stand.age_s + silentS,
  }));
  const chosen = stands[chosenNumber() - 1];
  byId("offline").hidden = !isOffline;
  show(byId("offline"), `The monitor has not answered for ${duration(silentS)}. Nothing on this page is current.`);
  show(byId("clock"), `${isOffline ? "Last update" : "Updated"} ${moment(answeredMs / 1000)}`);
  show(byId("tally"), tally(stands));
  document.title = `${chosen ? `${chosen.name} · ` : ""}Heavyspot`;
  document.documentElement.className = chosen ? "" : stands.length <= 9 ? "few" : stands.length > 16 ? "many" : "";
  byId("overview").hidden = Boolean(chosen);
  byId("stand").hidden = !chosen;
  show(byId("overview"), chosen ? [] : stands.map(tile));
  if (!chosen) return;
  byId("stand").classList.toggle("stale", chosen.is_stale);
  byId("panels").hidden = detail?.number !== chosen.number;
  show(byId("others"), stands.length > 1 && [null, ...stands].map((stand) => chip(stand, stand === chosen)));
  show(byId("status"), statusBoard(chosen));
}

function drawPanels() {
  const stand = plant.stands[detail?.number - 1];
  if (!stand) return;
  for (const [id, panel] of Object.entries(PANELS)) {
    const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
    // Charts are laid out in sixteenths of a rem, so their text is as large as the page's on any screen.
    // An empty panel is hidden and has no width, so the Bode plot takes its neighbour's.
    const width = Math.max(280, (16 * byId(id === "bode" ? "polar" : id).clientWidth) / rem - 32);
    show(byId(id), panel({ ...detail, stand, choices, width }));
  }
}

addEventListener("click", ({ target }) => {
  if (!target.dataset?.choice) return;
  choices[target.dataset.choice] = target.value;
  drawPanels();
});
addEventListener("hashchange", () => {
  choices = {};
  drawStatus();
  drawPanels();
});
addEventListener("resize", drawPanels);
document.addEventListener("visibilitychange", drawStatus);
setInterval(drawStatus, 1000);
poll();
