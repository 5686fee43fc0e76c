// Each plane: the rotor with its holes, the hole to work at, and the heavy spot against the tolerance circle.

import { around } from "../axes.js";
import { arc, heavySpot } from "../dial.js";
import { dot, html, label, line, svg, trace } from "../dom.js";
import { degrees } from "../format.js";
import { words } from "./words.js";
import { planeName, say, unbalance, unbalanceUnit } from "./writing.js";

const [RIM, HOLES] = [100, 86];
const MOST_HOLES_DRAWN = 72;

export function planeCards({ planes, unbalance: spots, masses, prompt }) {
  const named = [...new Set([...spots.map((spot) => spot.plane), prompt?.plane].filter(Boolean))];
  const shown = planes.length ? planes : named.map((name) => ({ name, holes: 0, forbidden_deg: [] }));
  return html("div", { class: `planes ${shown.length > 2 ? "many" : ""}` }, shown.map((plane) => {
    const isHere = (one) => one?.plane === plane.name;
    const [spot, asked] = [spots.find(isHere), isHere(prompt) ? prompt : null];
    return html("figure", { class: asked ? "asked" : null },
      html("h2", {}, html("span", {}, planeName(plane.name)),
        spot?.limit_g_mm && html("small", {}, say(words.plane.limit, { limit: unbalance(spot.limit_g_mm) }))),
      drawing(plane, spot, masses.filter((one) => isHere(one) && one.confirmed), asked),
      html("figcaption", {}, !spot ? html("small", {}, words.plane.unknown) : [
        html("span", { class: "amount" }, unbalance(spot.g_mm), html("small", {}, ` ${unbalanceUnit()}`)),
        html("span", { class: "angle" }, degrees(spot.angle_deg)),
      ]));
  }));
}

function drawing(plane, spot, masses, asked) {
  const count = plane.holes <= MOST_HOLES_DRAWN ? plane.holes : 0;
  const holes = Array.from({ length: count }, (_, hole) => plane.first_hole_deg + (360 * hole) / count);
  const place = Number.isFinite(asked?.angle_deg) && around(HOLES, asked.angle_deg);
  const flag = place && around(HOLES - 32, asked.angle_deg);
  return svg("svg", { viewBox: "-124 -114 248 224", role: "img", "aria-label": say(words.plane.drawing, { plane: plane.name }) },
    dot([0, 0], RIM, "face"),
    [0, 90].map((angle) => line(...around(72, angle), ...around(-72, angle), "grid")),
    plane.forbidden_deg.map(([from, to]) => arc(HOLES, from, from + ((((to - from) % 360) + 360) % 360), "forbidden")),
    svg("polygon", { points: "-8,-113 8,-113 0,-99", class: "zero" }),
    label(13, -107, "0°", "start"),
    label(RIM + 3, 0, "90°", "start"),
    arc(RIM + 10, 328, 302, "turn"),
    trace([around(RIM + 4, 307), around(RIM + 10, 302), around(RIM + 16, 307)], "turn"),
    holes.map((angle) => dot(around(HOLES, angle), Math.min(4.5, 170 / count), "hole")),
    masses.map((one) => dot(around(HOLES, one.angle_deg), 7.5, one.mass_g < 0 ? "cut" : "weight")),
    spot && heavySpot(spot, 34, 68),
    place && [
      dot(place, 10, "target"),
      // Beside the hole, so that its neighbours can still be counted.
      asked.hole && [line(...place, ...flag, "flag"), dot(flag, 19, "flag"), label(...flag, asked.hole, "flag")],
    ]);
}
