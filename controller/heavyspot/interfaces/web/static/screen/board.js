// The screen itself: the job or the planes, the verdict, and the next thing to do.

import { html } from "../dom.js";
import { degrees, whole } from "../format.js";
import { button, field, row } from "./buttons.js";
import { amendDialog, certificateDialog, recipeDialog } from "./dialogs.js";
import { textDialog } from "./keys.js";
import { planeCards } from "./planes.js";
import { words } from "./words.js";
import { keep, kept, planeName, quantity, say, toggle, unitWord } from "./writing.js";

const SIGNS = { ready: "○", running: "↻", waiting: "☛", stopping: "▼", held: "II", pass: "✓", fail: "✕", aborted: "!", stopNow: "!", lost: "?", off: "–" };
const PHASES = {
  idle: "ready", resetting: "ready", starting: "running", execute: "running", unholding: "running",
  holding: "stopping", aborting: "stopping", held: "held", aborted: "aborted",
};

export function phaseOf({ state, prompt, verdict }) {
  if (prompt?.kind === "stop-now") return "stopNow";
  if (prompt?.answers || prompt?.kind === "stop") return "waiting";
  if (state === "complete") return verdict ?? "stopping";
  return PHASES[state] ?? "off";
}

export const verdictTile = (phase, view) =>
  html("div", { class: phase },
    html("span", { class: "sign", "aria-hidden": true }, SIGNS[phase]),
    html("strong", {}, words.verdict[phase]),
    html("span", { class: "speed" }, whole(phase === "lost" ? null : view.speed_rpm), html("small", {}, ` ${words.units.rpm}`)));

export function head(view, phase, desk) {
  const isOnPart = phase !== "ready" && view.serial;
  return [
    html("p", {}, html("strong", {}, isOnPart ? view.serial : view.name), html("small", {}, isOnPart ? view.recipe : view.user)),
    view.user && phase === "ready" && button("log-out", words.button.logOut, desk.logOut),
    ["g", "mm"].map((unit) => button(`unit-${unit}`, unitWord(unit), () => toggle(unit))),
  ];
}

export const recipeOf = ({ selected, recipes }) => selected ?? (recipes.length === 1 ? recipes[0] : null);

export function work(view, phase, desk) {
  if (phase !== "ready") return planeCards(view);
  if (!view.may_command) return null;
  const text = (name, value, take, options) =>
    field(name, words.field[name], value, () => desk.open(textDialog(words.field[name], value, take, desk.close)), options);
  return html("div", { class: "job" },
    field("recipe", words.field.recipe, recipeOf(view), () => desk.open(recipeDialog(desk)), { style: recipeOf(view) ? "main" : "main wanted" }),
    text("serial", desk.serial, (typed) => (desk.serial = typed), { style: recipeOf(view) && !desk.serial ? "main wanted" : "main" }),
    ["operator", "order", "customer"].map((name) => {
      const user = name === "operator" && view.user;
      return text(name, user || kept(name), (typed) => keep(name, typed), { isOff: Boolean(user) });
    }));
}

export function next(view, phase, desk) {
  const [sentence, aside] = view.prompt ? asked(view.prompt) : told(view, phase, desk);
  const length = sentence.length + (aside?.length ?? 0) / 2;
  return [
    html("p", { class: length > 130 ? "longest" : length > 70 ? "long" : null }, html("strong", {}, sentence), aside && html("small", {}, aside)),
    row(
      view.outcome && ["pass", "fail"].includes(phase) &&
        button("certificate", words.button.certificate, () => desk.open(certificateDialog(view, desk))),
      view.may_command && commands(view, phase, desk)),
  ];
}

function asked(prompt) {
  const isWeight = ["fit", "take-off"].includes(prompt.kind);
  if (!isWeight && !["close-guard", "run", "stop", "stop-now"].includes(prompt.kind)) return [prompt.text, prompt.note];
  const values = {
    ...prompt,
    plane: planeName(prompt.plane),
    mass: quantity(prompt.mass_g, "g"),
    radius: quantity(prompt.radius_mm, "mm"),
    speed: quantity(prompt.speed_rpm, "rpm"),
    angle: degrees(prompt.angle_deg),
  };
  return [say(words.next[prompt.seconds ? "runUp" : prompt.kind], values), prompt.note ?? prompt.why ?? (isWeight ? say(words.next.site, values) : null)];
}

function told(view, phase, desk) {
  const alarm = view.alarm && `${view.alarm.cause}. ${view.alarm.remedy}`;
  if (phase !== "ready") return [words.next[phase], (phase === "held" ? alarm || view.detail : view.outcome?.reason) || alarm];
  const step = !view.may_command ? "idle" : !recipeOf(view) ? "chooseRecipe" : desk.serial ? "start" : "giveSerial";
  return [words.next[step], alarm];
}

function commands(view, phase, desk) {
  const { prompt } = view;
  const send = (name, op, fields, style) => desk.command(name, op, fields, { style });
  const answer = (name, text, style) => send(name, "answer", { prompt: prompt.id, text }, style);
  if (prompt?.answers && prompt.kind === "yes-no") return [answer("no", "no"), answer("yes", "yes", "go")];
  if (prompt?.answers) {
    const reply = (text) => desk.send("answer", { prompt: prompt.id, text });
    return [
      prompt.may_amend && prompt.kind === "fit" && button("amend", words.button.amend, () => desk.open(amendDialog(view, desk))),
      prompt.may_amend && prompt.kind === "other" && button("reply", words.button.reply, () => desk.open(textDialog(prompt.text, "", (text) => text && reply(text), desk.close))),
      answer(prompt.kind === "close-guard" ? "guardClosed" : "done", "", "go"),
    ];
  }
  if (phase === "running") return send("hold", "hold");
  if (phase === "held") return [send("abort", "abort"), send("resume", "resume", {}, "go")];
  if (["pass", "fail", "aborted"].includes(phase)) return send(phase === "pass" ? "nextPart" : "acknowledge", "acknowledge", {}, "go");
  if (phase !== "ready") return null;
  const job = Object.fromEntries(["operator", "order", "customer"].filter(kept).map((name) => [name, kept(name)]));
  return [
    view.alarm && send("acknowledge", "acknowledge"),
    desk.command("start", "start", { serial: desk.serial, recipe: recipeOf(view), ...job },
      { style: "go", isOff: !desk.serial || !recipeOf(view), then: () => (desk.serial = "") }),
  ];
}
