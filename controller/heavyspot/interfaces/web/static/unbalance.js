// Each plane's unbalance, as an amount and an angle, against its tolerance.

import { dial, heavySpot, RADIUS } from "./dial.js";
import { heading, html, legend, note } from "./dom.js";
import { degrees, figure } from "./format.js";

export function unbalancePanel({ unbalance }) {
  if (!unbalance.length) return [heading("Unbalance"), note("It comes once the stand knows each plane's effect.")];
  return [
    heading("Unbalance"),
    html("div", { class: "dials" }, unbalance.map((spot) => dial(spot.plane, [
      html("strong", {}, `${figure(spot.g_mm)} g·mm ∠${degrees(spot.angle_deg)}`),
      [spot.limit_g_mm && `limit ${figure(spot.limit_g_mm)}`, spot.initial_g_mm && `at first ${figure(spot.initial_g_mm)}`]
        .filter(Boolean).join(", "),
    ], heavySpot(spot, 0.45 * RADIUS, 0.93 * RADIUS)))),
    unbalance.some((spot) => spot.limit_g_mm) && legend(["tolerance", "tolerance"]),
    note("The angle is that of the heavy spot. Outside the circle the scale shrinks."),
  ];
}
