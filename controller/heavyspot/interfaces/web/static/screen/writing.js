// Sentences and quantities, in the units that this browser has chosen. The stand knows only g and mm.

import { figure } from "../format.js";
import { words } from "./words.js";

const SIZES = { g: 1, oz: 28.349523125, mm: 1, in: 25.4, kg: 1, lb: 0.45359237, rpm: 1 };
const IMPERIAL = { g: "oz", kg: "lb", mm: "in" };

// What this browser keeps from day to day.
export const kept = (name) => localStorage.getItem(name) ?? "";
export const keep = (name, value) => localStorage.setItem(name, value);

export const chosen = (unit) => (kept(`other-${unit === "kg" ? "g" : unit}`) ? IMPERIAL[unit] : unit);
export const toggle = (unit) => keep(`other-${unit}`, chosen(unit) === unit ? "yes" : "");
export const unitWord = (unit) => words.units[chosen(unit)];

export const local = (digits) => digits.replace(".", words.decimalMark);

// To four figures, so that a weight reads as it is marked.
export const inChosen = (value, unit) => String(+(value / SIZES[chosen(unit)]).toPrecision(4));
export const fromChosen = (typed, unit) => +(Number(typed) * (unit ? SIZES[chosen(unit)] : 1)).toPrecision(10);
export const quantity = (value, unit) => `${local(inChosen(value, unit))}\u00a0${unitWord(unit)}`;

export const unbalance = (g_mm) =>
  local(figure(g_mm === null ? NaN : +(g_mm / SIZES[chosen("g")] / SIZES[chosen("mm")]).toFixed(5)));
export const unbalanceUnit = () => `${unitWord("g")}·${unitWord("mm")}`;

export const say = (text, values) => text.replace(/\{(\w+)\}/g, (_, name) => values[name] ?? "");

// A plane that is only numbered needs the word.
export const planeName = (name) => (name?.length <= 2 ? say(words.plane.name, { name }) : name);
