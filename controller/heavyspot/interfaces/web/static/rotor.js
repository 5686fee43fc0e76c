// Where on the rotor the masses went: along the shaft, and round each plane.

import { around, scale } from "./axes.js";
import { arc, dial, RADIUS } from "./dial.js";
import { dot, heading, html, label, legend, line, note, svg } from "./dom.js";
import { degrees, figure, whole } from "./format.js";

const HOLE_CIRCLE = 82;
const MOST_LISTED = 3;

const mass = (grams) => (Math.abs(grams) < (grams < 0 ? 1 : 0.1) ? `${figure(1000 * Math.abs(grams))} mg` : `${figure(Math.abs(grams))} g`);

export function rotorPanel({ part, width }) {
  if (!part) return [heading("Masses on the rotor"), note("No part yet.")];
  const { masses, setup } = part;
  const named = [...new Set(masses.map((one) => one.plane))].map((name) => ({ name, holes: 0, forbidden_deg: [] }));
  const planes = setup.planes.length ? setup.planes : named;
  const heaviest = Math.max(1e-9, ...masses.map((one) => Math.abs(one.mass_g)));
  return [
    heading("Masses on the rotor"),
    setup.planes.length > 0 && shaft(setup, width),
    html("div", { class: "dials" },
      planes.map((plane) => face(plane, masses.filter((one) => one.plane === plane.name), heaviest, part.is_whole))),
    legend(masses.some((one) => one.mass_g > 0) && ["after", "weight added"],
      masses.some((one) => one.mass_g < 0) && ["burned", "metal removed, nominal"],
      masses.some((one) => !one.confirmed) && ["live", "not confirmed"],
      planes.some((plane) => plane.forbidden_deg.length) && ["before", "forbidden"]),
    note(part.is_whole ? "Angles count from the tach mark, against rotation."
      : "Part of this cycle was missed, so the rotor may carry other masses. Its record will fill them in."),
  ];
}

function resultant(masses) {
  const parts = masses.map((one) => around(Math.abs(one.mass_g), one.angle_deg));
  const [x, y] = [0, 1].map((axis) => parts.reduce((sum, part) => sum + part[axis], 0));
  return `${mass(Math.sign(masses[0].mass_g) * Math.hypot(x, y))} ∠${degrees(360 + (180 * Math.atan2(x, -y)) / Math.PI)}`;
}

function shaft({ planes, probes }, width) {
  const placed = probes.filter((probe) => probe.z_mm !== null);
  const places = [...planes, ...placed].map((one) => one.z_mm);
  const x = scale(Math.min(...places), Math.max(...places), 0.15 * width, 0.85 * width);
  return svg("svg", { viewBox: `0 0 ${width} 74`, role: "img", "aria-label": "Planes and probes along the shaft" },
    line(0.06 * width, 34, 0.94 * width, 34, "shaft"),
    planes.map(({ name, z_mm }) => [
      svg("rect", { x: x(z_mm) - 5, y: 18, width: 10, height: 32, rx: 2, class: "disc" },
        svg("title", {}, `${whole(z_mm)} mm`)),
      label(x(z_mm), 8, name, "middle"),
    ]),
    placed.map(({ name, z_mm }) => [label(x(z_mm), 55, "▲", "middle small"), label(x(z_mm), 67, `probe ${name}`, "middle small")]));
}

function face(plane, masses, heaviest, isWhole) {
  const holes = Array.from({ length: plane.holes }, (_, hole) => plane.first_hole_deg + (360 * hole) / plane.holes);
  const largest = Math.max(7, Math.min(15, 300 / (plane.holes || 12)));
  const total = masses.reduce((sum, one) => sum + one.mass_g, 0);
  const lines = masses.length > MOST_LISTED
    ? [html("div", {}, "as one: ", html("strong", {}, resultant(masses))), `in ${masses.length} places`]
    : masses.map((one) => html("div", {}, html("strong", {}, mass(one.mass_g)),
      ` ∠${degrees(one.angle_deg)}, ${one.mass_g < 0 ? "spot" : "hole"}\u00a0${one.hole}${one.confirmed ? "" : " (not confirmed)"}`));
  return dial(plane.name, lines,
    plane.forbidden_deg.map(([from, to]) => arc(HOLE_CIRCLE, from, from + ((((to - from) % 360) + 360) % 360), "forbidden")),
    line(0, -RADIUS, 0, -RADIUS + 9, "tach"),
    holes.map((angle) => dot(around(HOLE_CIRCLE, angle), Math.min(3, 120 / plane.holes), "hole")),
    label(0, -6, !isWhole ? "?" : masses.length ? mass(total) : "none", "middle total"),
    isWhole && masses.length > 0 && label(0, 16, total < 0 ? "removed" : "added", "middle"),
    masses.map((one) => dot(around(HOLE_CIRCLE, one.angle_deg), Math.max(3.5, largest * Math.sqrt(Math.abs(one.mass_g) / heaviest)),
      `mark mass ${one.confirmed ? (one.mass_g < 0 ? "burned" : "after") : "live"}`,
      svg("title", {}, `${mass(one.mass_g)} at ${degrees(one.angle_deg)}`))));
}
