// Keys on the screen. A dialog has `draw`, and `press` if it takes keys, which may also come from a real keyboard.

import { html } from "../dom.js";
import { button, row } from "./buttons.js";
import { words } from "./words.js";

const LONGEST_TEXT = 200;

const eraser = (press) => button("key-erase", html("span", { "aria-label": words.button.erase }, "⌫"), () => press("Backspace"));

export function textDialog(title, text, take, leave) {
  let layer = 0;
  let isUntouched = true;
  function press(key, isScanned = false) {
    if (key === "Enter") {
      leave();
      return take(text.trim());
    }
    // A scan replaces what was there. A finger goes on from it.
    if (isScanned && isUntouched && key !== "Backspace") text = "";
    text = key === "Backspace" ? text.slice(0, -1) : (text + key).slice(0, LONGEST_TEXT);
    isUntouched = false;
  }
  const draw = () => html("div", { class: "typing" },
    html("div", { class: "typed" }, html("small", {}, title), html("output", {}, html("bdi", {}, text))),
    html("div", { class: "keys" }, [...words.keys[layer]].map((key) => button(`key-${key}`, key, () => press(key)))),
    row(
      button("cancel", words.button.cancel, leave),
      button("key-shift", words.button.shift, () => (layer = (layer + 1) % words.keys.length)),
      button("key-space", words.button.space, () => press(" ")),
      eraser(press),
      button("ok", words.button.ok, () => press("Enter"), { style: "go" })));
  return { draw, press };
}

// Several numbers, as typed, of which one has the keys. Its first key replaces what it held.
export function numberPad(values) {
  const names = Object.keys(values);
  let isUntouched = true;
  const pad = {
    values,
    at: names[0],
    goTo(name) {
      [pad.at, isUntouched] = [name, true];
    },
    press(key) {
      if (key === "Enter") return pad.goTo(names[(names.indexOf(pad.at) + 1) % names.length]);
      const old = values[pad.at];
      const typed = key === "Backspace" ? old.slice(0, -1)
        : key === "-" ? (old.startsWith("-") ? old.slice(1) : `-${old}`)
        : (isUntouched ? "" : old) + key.replace(",", ".");
      if (/^-?\d{0,6}(\.\d{0,5})?$/.test(typed)) [values[pad.at], isUntouched] = [typed, false];
    },
    isNumber: (name) => /\d/.test(values[name]),
    draw: (hasSign) => html("div", { class: "pad" },
      [..."123456789"].map((key) => button(`key-${key}`, key, () => pad.press(key))),
      button("key-.", words.decimalMark, () => pad.press(".")),
      button("key-0", "0", () => pad.press("0")),
      eraser(pad.press),
      hasSign && button("key--", "±", () => pad.press("-")),
      hasSign && button("onwards", words.button.onwards, () => pad.press("Enter"), { style: "wide" })),
  };
  return pad;
}
