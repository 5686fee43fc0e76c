// Choosing a recipe, saying what was really fitted, the certificate, and the login.

import { html } from "../dom.js";
import { button, field, row } from "./buttons.js";
import { numberPad } from "./keys.js";
import { link } from "./link.js";
import { newTypeDialog } from "./new-type.js";
import { words } from "./words.js";
import { chosen, inChosen, local, planeName, say, unitWord } from "./writing.js";

const RECIPES_A_PAGE = 8;

export function recipeDialog(desk) {
  let page = 0;
  function draw() {
    const { recipes, selected } = link.view;
    const pages = Math.ceil(recipes.length / RECIPES_A_PAGE);
    return html("div", { class: "list" },
      html("h1", {}, words.field.recipe),
      html("div", { class: "choices" }, recipes.slice(page * RECIPES_A_PAGE, (page + 1) * RECIPES_A_PAGE).map((recipe) =>
        button(`recipe-${recipe}`, recipe, () => desk.send("select", { recipe }, desk.close),
          { style: recipe === selected ? "wanted" : null, isOff: !desk.isArmed() }))),
      row(
        button("cancel", words.button.cancel, desk.close),
        pages > 1 && button("more", `${words.button.more} ${page + 1}/${pages}`, () => (page = (page + 1) % pages)),
        button("new-type", words.button.newType, () => desk.open(newTypeDialog(desk)))));
  }
  return { draw };
}

export function amendDialog({ prompt, planes }, desk) {
  const holes = planes.find((plane) => plane.name === prompt.plane)?.holes ?? 360;
  const asked = inChosen(prompt.mass_g, "g");
  const pad = numberPad({ mass: asked, hole: String(prompt.hole) });
  function draw() {
    const { mass, hole } = pad.values;
    const isValid = pad.isNumber("mass") && mass >= 0 && /^\d+$/.test(hole) && hole >= 1 && hole <= holes;
    // A mass that was left alone is not sent, since it was rounded for show.
    const text = `${mass === asked ? "" : `${mass} ${chosen("g")} `}hole ${Number(hole)}`;
    const entry = (name, value) => field(name, words.field[name], value, () => pad.goTo(name), { style: pad.at === name ? "main wanted" : "main" });
    return html("div", { class: "form" },
      html("h1", {}, say(words.amending, { plane: planeName(prompt.plane) })),
      html("div", { class: "fitted" },
        entry("mass", `${local(mass)} ${unitWord("g")}`), entry("hole", hole),
        html("p", { class: "hint" }, say(words.hint[pad.at], { holes }))),
      pad.draw(false),
      row(
        button("cancel", words.button.cancel, desk.close),
        desk.command("nothing", "answer", { prompt: prompt.id, text: "0" }),
        desk.command("ok", "answer", { prompt: prompt.id, text }, { style: "go", isOff: !isValid })));
  }
  return { draw, press: pad.press };
}

export const certificateDialog = ({ outcome }, desk) => ({
  draw: () => html("div", { class: "paper" },
    html("p", {}, words.preparing),
    html("iframe", { src: `certificate?part=${outcome.id}`, title: words.button.certificate }),
    row(button("close", words.button.close, desk.close))),
});

// With the device's own keyboard, so that it can remember the password.
export const loginForm = () =>
  html("form", { class: "login" },
    html("label", {}, words.field.user, html("input", { name: "name", autocomplete: "username", autocapitalize: "none", required: "" })),
    html("label", {}, words.field.password, html("input", { name: "password", type: "password", autocomplete: "current-password", required: "" })),
    html("button", { class: "go" }, words.button.logIn));
