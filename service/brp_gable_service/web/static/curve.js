// A patient's risks at round times, joined into a curve, and the cohort's where they were measured.

import { h, svg } from "./dom.js";
import { duration, number, percent } from "./format.js";

const [WIDTH, HEIGHT] = [560, 240];
const [LEFT, RIGHT, TOP, BOTTOM] = [46, 18, 10, 44];
const CEILINGS = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1];

export function riskCurve(model, { own, horizon, entry }) {
  const end = own.risks.at(-1).horizon;
  const observed = model.cohort.filter((at) => !entry && at.horizon <= end);
  const highest = Math.max(own.risks.at(-1).risk, ...observed.map((at) => at.observed));
  const ceiling = CEILINGS.find((share) => share >= highest);
  const x = (time) => LEFT + (time / end) * (WIDTH - LEFT - RIGHT);
  const y = (risk) => HEIGHT - BOTTOM - (risk / ceiling) * (HEIGHT - TOP - BOTTOM);
  const points = [...(entry ? [{ horizon: entry, risk: 0 }] : []), ...own.risks].map((at) => `${x(at.horizon)},${y(at.risk)}`).join(" ");
  const square = (at) => svg("rect", { class: "cohort", x: x(at.horizon) - 4, y: y(at.observed) - 4, width: 8, height: 8 });
  const level = (risk) => [
    svg("line", { x1: LEFT, x2: WIDTH - RIGHT, y1: y(risk), y2: y(risk) }),
    svg("text", { x: LEFT - 6, y: y(risk) + 4, "text-anchor": "end" }, `${number(risk * 100)}%`),
  ];
  const below = (across, drop, text) => svg("text", { x: across, y: y(0) + drop, "text-anchor": "middle" }, text);
  const marked = own.risks.find((at) => at.horizon === horizon).risk;
  const description = `Risk over time. It reaches ${percent(own.risks.at(-1).risk)} by ${duration(model, end)}.`;
  return [
    h("p", { class: "key hint" }, h("span", { class: "own" }, "This patient"), observed.length > 0 && h("span", {}, "Observed in the model’s cohort")),
    svg(
      "svg",
      { class: "curve", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": description },
      [0, 1, 2, 3, 4, 5].map((step) => level((step * ceiling) / 5)),
      model.curveTimes.filter((_, at) => at % 5 === 0).map((time) => below(x(time), 18, number(time))),
      below(x(end / 2), 38, model.timeUnit ? `Time (${model.timeUnit})` : "Time"),
      svg("polyline", { class: "own", points }),
      observed.map(square),
      svg("circle", { cx: x(horizon), cy: y(marked), r: 5 }),
    ),
    h("p", { class: "hint" }, "Late risks rest on the fewest patients, so they are the least certain."),
  ];
}
