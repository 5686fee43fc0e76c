// Buttons and what they do. The page is redrawn all the time, so a button finds its deed by its id.

import { html } from "../dom.js";

const deeds = new Map();

export function button(id, content, deed, { style, isOff = false } = {}) {
  deeds.set(id, deed);
  return html("button", { type: "button", "data-id": id, class: style, disabled: isOff ? "" : null }, content);
}

// A labelled value, which is changed by a tap on it.
export const field = (id, name, value, deed, options = {}) =>
  button(id, [html("small", {}, name), html("span", {}, value || "–")], deed, { ...options, style: `field ${options.style ?? ""}` });

export const row = (...buttons) => html("div", { class: "row" }, buttons);

// `scene` names what is on show. A finger that came down in one scene does nothing in the next.
export function listen(scene, after) {
  let touchedIn = null;
  const act = (pressed) => {
    // Or a scanner's Enter would press it again.
    pressed.blur();
    deeds.get(pressed.dataset.id)();
    after();
  };
  addEventListener("pointerdown", ({ target }) => {
    touchedIn = scene();
    // Stop does not wait for the finger to lift, since a hurried one slides off.
    const stop = target.closest("[data-id=stop]");
    if (stop) act(stop);
  });
  addEventListener("click", ({ target, detail }) => {
    const pressed = target.closest("button[data-id]");
    const isByKey = detail === 0;
    if (pressed && (isByKey || (touchedIn === scene() && pressed.dataset.id !== "stop"))) act(pressed);
  });
  addEventListener("contextmenu", (event) => event.target.closest("button") && event.preventDefault());
}
