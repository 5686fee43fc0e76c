// The round frame of a polar plot or a correction plane: angles, and the sense of rotation.

import { around } from "./axes.js";
import { dot, html, label, line, svg, trace } from "./dom.js";

export const RADIUS = 100;

export function arc(radius, fromDeg, toDeg, style) {
  const points = Array.from({ length: 25 }, (_, step) => around(radius, fromDeg + ((toDeg - fromDeg) * step) / 24));
  return trace(points, style);
}

// The tolerance circle has one size. Inside it the scale is even, and outside it shrinks, so that any amount fits.
export function heavySpot({ g_mm, angle_deg, limit_g_mm }, circle, rim) {
  const used = g_mm / limit_g_mm;
  const place = around(!limit_g_mm ? rim : used <= 1 ? circle * used : rim - (rim - circle) / used, angle_deg);
  return [
    limit_g_mm && dot([0, 0], circle, "tolerance"),
    Number.isFinite(g_mm) && svg("g", { class: !limit_g_mm ? "before" : used <= 1 ? "within" : "signal" },
      line(0, 0, ...place, "path"), dot(place, 7, "mark spot")),
  ];
}

export function dial(name, caption, ...content) {
  const out = RADIUS + 11;
  return html("figure", {},
    html("h3", {}, name),
    svg("svg", { viewBox: "-134 -122 268 244", role: "img", "aria-label": name },
      dot([0, 0], RADIUS, "face"),
      [0, 90, 180, 270].map((angle) => label(...around(angle % 180 ? out + 7 : out + 2, angle), `${angle}°`, "middle")),
      arc(out, 340, 312, "turn"),
      trace([around(out - 4, 316), around(out, 312), around(out + 4, 316)], "turn"),
      label(...around(out + 17, 324), "rotation", "middle small"),
      content),
    html("figcaption", {}, caption));
}
