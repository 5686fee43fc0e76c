// Draws the screen from the latest view, and sees that only a deliberate, current tap becomes a command.

import { html, show } from "../dom.js";
import { head, next, phaseOf, verdictTile, work } from "./board.js";
import { button, listen } from "./buttons.js";
import { loginForm } from "./dialogs.js";
import { link, poll, post, whatIsLost } from "./link.js";
import { words } from "./words.js";
import { say } from "./writing.js";

// After the screen changes its commands rest for this long, so that a double tap cannot answer the next question.
const REST_MS = 600;
const NOTICE_MS = 8000;
const SCAN_PAUSE_MS = 1000;

const byId = (id) => document.getElementById(id);
const isFree = () => ["idle", "complete", "aborted"].includes(link.view.state);
let situation = null;
let dialog = null;
let scene = 0;
let sceneMs = 0;
let isSending = false;
let notice = null;
let scan = { text: "", ms: 0 };

function changeScene(newDialog) {
  [dialog, scene, sceneMs] = [newDialog, scene + 1, performance.now()];
}

function report({ refusal, detail }) {
  notice = refusal ? { text: say(words.refusal[refusal], { detail }), ms: performance.now() } : null;
  draw();
  return !refusal;
}

// What the board and the dialogs may do.
const desk = {
  serial: "",
  open: changeScene,
  close: () => changeScene(null),
  isArmed: () => !isSending && !whatIsLost() && performance.now() - sceneMs > REST_MS,
  logOut: () => post("logout", {}).then(report),
  async send(op, fields, then) {
    isSending = true;
    const answer = await post("tap", { op, fields, situation, seen_s: link.view.seen_s });
    [isSending, sceneMs] = [false, performance.now()];
    if (report(answer)) then?.();
  },
  command: (name, op, fields, { style, isOff, then } = {}) =>
    button(name, words.button[name], () => desk.send(op, fields, then), { style, isOff: isOff || !desk.isArmed() }),
};

async function stop() {
  desk.close();
  const { refusal } = await post("tap", { op: "abort" });
  // The stand refuses it when there is nothing left to stop, which the next view will show.
  if (refusal === "refused") await new Promise((resume) => setTimeout(resume, REST_MS));
  report({ refusal: refusal && (whatIsLost() || !isFree()) && "stopUnanswered" });
}

function draw() {
  const { view } = link;
  const lost = whatIsLost();
  const isIn = Boolean(view?.situation);
  if (situation !== view?.situation) {
    situation = view?.situation;
    changeScene(null);
  }
  const phase = isIn ? phaseOf(view) : "lost";
  document.body.className = phase;
  show(byId("cover"), lost ? [html("strong", {}, words.lost[lost]), html("p", {}, words.lost.warning)] : null);
  show(byId("verdict"), (isIn || lost) && verdictTile(lost ? "lost" : phase, view));
  show(byId("stop"), isIn && (view.may_command ? button("stop", words.button.stop, stop) : html("p", {}, words.displayOnly)));
  show(byId("head"), isIn && head(view, phase, desk));
  show(byId("work"), isIn && work(view, phase, desk));
  show(byId("next"), isIn && next(view, phase, desk));
  show(byId("dialog"), view?.needs_login ? loginForm() : dialog?.draw());
  show(byId("notice"), notice && performance.now() - notice.ms < NOTICE_MS && button("notice", notice.text, () => (notice = null)));
  for (const id of ["head", "work", "next"]) byId(id).inert = Boolean(dialog || lost);
}

// A scanner types a serial and Enter. That fills in the serial, and never starts or confirms anything.
addEventListener("keydown", (event) => {
  const { key } = event;
  const isShortcut = (event.ctrlKey && !event.altKey) || event.metaKey;
  if (!situation || isShortcut || (key.length > 1 && !["Enter", "Backspace"].includes(key))) return;
  const text = event.timeStamp - scan.ms < SCAN_PAUSE_MS ? scan.text : "";
  if (dialog?.press) dialog.press(key, true);
  else if (!text && ["Enter", " "].includes(key)) return;
  else if (key !== "Enter") scan = { text: key === "Backspace" ? text.slice(0, -1) : text + key, ms: event.timeStamp };
  else {
    if (isFree()) desk.serial = text.trim();
    scan.text = "";
  }
  event.preventDefault();
  draw();
});

addEventListener("submit", (event) => {
  event.preventDefault();
  post("login", Object.fromEntries(new FormData(event.target))).then(report);
});

document.documentElement.lang = words.language;
listen(() => scene, draw);
setInterval(draw, 100);
poll(draw);
