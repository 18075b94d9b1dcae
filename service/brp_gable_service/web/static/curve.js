// A patient's risks at round times, joined into a curve.

import { h, svg } from "./dom.js";
import { capital, duration, number, percent } from "./format.js";

const [WIDTH, HEIGHT] = [560, 240];
const [LEFT, RIGHT, TOP, BOTTOM] = [46, 18, 10, 44];
const CEILINGS = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1];

export function riskCurve(model, { own, average, horizon }) {
  const end = own.risks.at(-1).horizon;
  const highest = Math.max(own.risks.at(-1).risk, average.risks.at(-1).risk);
  const ceiling = CEILINGS.find((share) => share >= highest);
  const x = (time) => LEFT + (time / end) * (WIDTH - LEFT - RIGHT);
  const y = (risk) => HEIGHT - BOTTOM - (risk / ceiling) * (HEIGHT - TOP - BOTTOM);
  const line = ({ risks }, kind) =>
    svg("polyline", { class: kind, points: risks.map((at) => `${x(at.horizon)},${y(at.risk)}`).join(" ") });
  const level = (risk) => [
    svg("line", { x1: LEFT, x2: WIDTH - RIGHT, y1: y(risk), y2: y(risk) }),
    svg("text", { x: LEFT - 6, y: y(risk) + 4, "text-anchor": "end" }, `${number(risk * 100)}%`),
  ];
  const below = (across, drop, text) => svg("text", { x: across, y: y(0) + drop, "text-anchor": "middle" }, text);
  const marked = own.risks.find((at) => at.horizon === horizon).risk;
  const description = `Risk over time. It reaches ${percent(own.risks.at(-1).risk)} by ${duration(model, end)}.`;
  return [
    h("p", { class: "key hint" }, h("span", { class: "own" }, "This patient"), h("span", {}, capital(model.average))),
    svg(
      "svg",
      { class: "curve", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": description },
      [0, 1, 2, 3, 4, 5].map((step) => level((step * ceiling) / 5)),
      model.curveTimes.filter((_, at) => at % 5 === 0).map((time) => below(x(time), 18, number(time))),
      below(x(end / 2), 38, model.timeUnit ? `Time (${model.timeUnit})` : "Time"),
      line(average, "average"),
      line(own, "own"),
      svg("circle", { cx: x(horizon), cy: y(marked), r: 5 }),
    ),
    h("p", { class: "hint" }, "Late risks rest on the fewest patients, so they are the least certain."),
  ];
}
