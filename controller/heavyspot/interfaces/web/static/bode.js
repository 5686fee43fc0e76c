// Amplitude and phase lag against speed: the first run, and the latest. A single speed has no plot.

import { levels, scale, ticksTo } from "./axes.js";
import { chooser, dot, heading, label, legend, line, svg, trace } from "./dom.js";
import { unitName, whole } from "./format.js";

const LEFT = 46;
// Readings further apart than this ratio of speeds say nothing of what lies between.
const WIDEST_STEP = 1.8;

export function bodePanel({ part, choices, width }) {
  if (!part?.latest) return null;
  const { before, on_the_way, after, setup, circle } = part;
  const both = [...before, ...on_the_way.flat(), ...after];
  if (both.every((point) => Math.abs(point.speed_rpm / both[0].speed_rpm - 1) < 0.02)) return null;
  const peaks = setup.probes.map((_, probe) => Math.max(...both.map((point) => point.probes[probe][0])));
  const probe = setup.probes[choices.probe] ? Number(choices.probe) : peaks.indexOf(Math.max(...peaks));
  const right = width - 24;
  const speeds = ticksTo(Math.max(setup.top_rpm, 0.99 * Math.max(...both.map((point) => point.speed_rpm))), width > 450 ? 6 : 4);
  const amplitudes = ticksTo(Math.max(peaks[probe], 1.1 * circle));
  const x = scale(0, speeds.at(-1), LEFT, right);
  const yOfAmplitude = scale(0, amplitudes.at(-1), 170, 22);
  const yOfLag = scale(0, 360, 200, 272);

  function curves(points, style) {
    const amplitude = points.map((point) => [x(point.speed_rpm), yOfAmplitude(point.probes[probe][0])]);
    const lag = points.map((point) => [x(point.speed_rpm), yOfLag(point.probes[probe][1])]);
    const isGap = (index) => points[index].speed_rpm > WIDEST_STEP * points[index - 1].speed_rpm;
    const wraps = (index) => Math.abs(points[index].probes[probe][1] - points[index - 1].probes[probe][1]) > 180;
    return svg("g", { class: style },
      pieces(amplitude, isGap).map((piece) => trace(piece, "path")),
      pieces(lag, (index) => isGap(index) || wraps(index)).map((piece) => trace(piece, "path thin")),
      [...amplitude, ...lag].map((place) => dot(place, both.length > 12 ? 1.8 : 4, "mark")));
  }

  return [
    heading("Bode plot", chooser("probe", setup.probes.map(({ name }, index) => [index, name]), probe)),
    svg("svg", { viewBox: `0 0 ${width} 308`, role: "img", "aria-label": "Bode plot" },
      label(LEFT, 8, `Amplitude, ${unitName(setup.unit)}`),
      label(LEFT, 187, "Phase lag"),
      levels(amplitudes, yOfAmplitude, LEFT, right),
      levels([0, 180, 360], yOfLag, LEFT, right, (lag) => `${lag}°`),
      speeds.map((rpm) => [
        line(x(rpm), 22, x(rpm), 170, "grid"), line(x(rpm), 200, x(rpm), 272, "grid"), label(x(rpm), 285, whole(rpm), "middle"),
      ]),
      label((LEFT + right) / 2, 301, "Speed, rpm", "middle"),
      setup.tolerance.vibration &&
        line(LEFT, yOfAmplitude(setup.tolerance.vibration), right, yOfAmplitude(setup.tolerance.vibration), "tolerance"),
      on_the_way.map((points) => curves(points, "between")),
      curves(before, "before"),
      curves(after, "after")),
    legend(["before", part.is_whole ? "before" : `first heard: spin ${before[0].spin}`],
      on_the_way.length > 0 && ["between", "first pass, partly corrected"],
      after.length > 0 && ["after", part.outcome ? "after" : "now"],
      setup.tolerance.vibration && ["tolerance", "tolerance"]),
  ];
}

function pieces(places, breaksAt) {
  const found = [];
  places.forEach((place, index) => (index === 0 || breaksAt(index) ? found.push([place]) : found.at(-1).push(place)));
  return found;
}
