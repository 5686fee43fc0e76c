// A new type of rigid rotor, from its dimensions on a sketch. The stand checks it as it checks a recipe file.

import { html, label, line, svg } from "../dom.js";
import { button, field, row } from "./buttons.js";
import { numberPad, textDialog } from "./keys.js";
import { link } from "./link.js";
import { words } from "./words.js";
import { fromChosen, local, unitWord } from "./writing.js";

const DIMENSIONS = ["a_mm", "b_mm", "c_mm", "r1_mm", "r2_mm"];
const FACTS = { mass_kg: "kg", top_rpm: "rpm", service_rpm: "rpm", grade: null };

export function newTypeDialog(desk) {
  const numbers = [...DIMENSIONS, ...Object.keys(FACTS)];
  const pad = numberPad(Object.fromEntries(numbers.map((name) => [name, ""])));
  let [recipe, like] = ["", link.view.selected ?? link.view.recipes[0]];
  const unitOf = (name) => (name in FACTS ? FACTS[name] : "mm");
  const valuesOf = (names) => Object.fromEntries(names.map((name) => [name, fromChosen(pad.values[name], unitOf(name))]));

  function draw() {
    const { recipes } = link.view;
    const isSingle = pad.isNumber("b_mm") && Number(pad.values.b_mm) === 0;
    const needed = (names) => names.filter((name) => !(isSingle && name === "r2_mm"));
    const entry = (name) => field(name, [words.field[name], unitOf(name) && `, ${unitWord(unitOf(name))}`],
      local(pad.values[name]), () => pad.goTo(name), { style: pad.at === name ? "wanted" : "", isOff: !needed([name]).length });
    const fields = { recipe, like, dimensions: valuesOf(needed(DIMENSIONS)), ...valuesOf(Object.keys(FACTS)) };
    return html("div", { class: "form type" },
      html("div", { class: "names" },
        field("name", words.field.name, recipe, () => desk.open(textDialog(words.field.name, recipe, (typed) => (recipe = typed), () => desk.open(dialog)))),
        field("like", words.field.like, like, () => (like = recipes[(recipes.indexOf(like) + 1) % recipes.length]))),
      html("div", { class: "sketch" },
        sketch(pad.at, isSingle),
        html("p", { class: "hint" }, words.hint[pad.at]),
        html("div", {}, DIMENSIONS.map(entry)),
        html("div", {}, Object.keys(FACTS).map(entry))),
      pad.draw(true),
      row(
        button("cancel", words.button.cancel, desk.close),
        desk.command("save", "new-type", fields, {
          style: "go", isOff: !recipe || !needed(numbers).every(pad.isNumber), then: () => desk.send("select", { recipe }, desk.close),
        })));
  }
  const dialog = { draw, press: pad.press };
  return dialog;
}

function sketch(at, isSingle) {
  const [left, right] = isSingle ? [190, 190] : [125, 255];
  const measure = (name, x1, y1, x2, y2, x, y) => svg("g", { class: name === at ? "measure on" : "measure" },
    line(x1, y1, x2, y2), [[x1, y1], [x2, y2]].map(([endX, endY]) =>
      (y1 === y2 ? line(endX, endY - 6, endX, endY + 6) : line(endX - 6, endY, endX + 6, endY))),
    label(x, y, words.field[name]));
  const span = (name, from, to) => measure(name, from, 120, to, 120, (from + to) / 2, 107);
  return svg("svg", { viewBox: "0 0 380 130", role: "img", "aria-label": words.sketch },
    svg("rect", { x: 10, y: 43, width: 360, height: 10, rx: 4, class: "shaft" }),
    !isSingle && svg("rect", { x: left, y: 22, width: right - left, height: 52, class: "shaft" }),
    [left, right].map((x) => svg("rect", { x: x - 6, y: 3, width: 12, height: 90, rx: 3, class: "disc" })),
    [35, 345].map((x) => svg("polygon", { points: `${x},54 ${x - 15},82 ${x + 15},82`, class: "disc" })),
    span("a_mm", 35, left), span("c_mm", right, 345),
    measure("r1_mm", left - 18, 8, left - 18, 48, left - 38, 24),
    !isSingle && [span("b_mm", left, right), measure("r2_mm", right + 18, 8, right + 18, 48, right + 38, 24)]);
}
