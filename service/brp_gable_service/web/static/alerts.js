// Whom a threshold alerts and whom it misses, as a picture of 100 patients.

import { field, h, svg } from "./dom.js";
import { number } from "./format.js";

const KINDS = {
  caught: "alerted, and have the event",
  needless: "alerted, and do not",
  missed: "missed: no alert, but the event",
  spared: "neither",
};
const USUAL_THRESHOLD = 0.1;

const risk = (threshold) => `${number(threshold * 100)}%`;
const nearest = (points, threshold) => points.toSorted((one, other) => Math.abs(one.threshold - threshold) - Math.abs(other.threshold - threshold))[0];

/** Shape and fill tell the kinds apart, as well as colour. */
function mark(kind, x, y) {
  const hasEvent = kind === "caught" || kind === "missed";
  return hasEvent ? svg("rect", { class: kind, x: x + 2, y: y + 2, width: 10, height: 10 }) : svg("circle", { class: kind, cx: x + 7, cy: y + 7, r: 5 });
}

function picture({ counted }, { threshold, alerted, caught, missed, sensitivity, ppv, stays }) {
  const shares = [caught, alerted - caught, missed, 100 - alerted - missed];
  // Rounding the running totals keeps the sum at 100.
  const ends = [0, caught, alerted, alerted + missed, 100].map(Math.round);
  const kinds = Object.keys(KINDS);
  const marks = Array.from({ length: 100 }, (_, at) => mark(kinds[ends.findLastIndex((end) => end <= at)], (at % 10) * 14, Math.floor(at / 10) * 14));
  const said = (at) => (shares[at] > 0.001 && ends[at + 1] === ends[at] ? "<1" : String(ends[at + 1] - ends[at]));
  const key = kinds.map((kind, at) => h("li", null, svg("svg", { viewBox: "0 0 14 14", "aria-hidden": "true" }, mark(kind, 0, 0)), h("strong", null, said(at)), ` ${KINDS[kind]}`));
  return h(
    "div",
    { class: "hundred" },
    svg("svg", { viewBox: "0 0 140 140", "aria-hidden": "true" }, marks),
    h(
      "div",
      null,
      h("p", null, `Of 100 ${counted}, alerting from a risk of ${risk(threshold)}:`),
      h("ul", null, key),
      h("p", { class: "hint" }, `It finds ${sensitivity[0]} of the events (${sensitivity[1]}).`, ppv && ` Of the alerts, ${ppv[0]} are right (${ppv[1]}).`),
      stays && h("p", { class: "hint" }, `Over whole stays it gives ${stays[2]} alerts in 100 patient-days, and warns in time of ${stays[0]} of the events.`, stays[1] !== "–" && ` The median lead is ${stays[1]} hours.`),
    ),
  );
}

/** For a threshold that is being typed. `part` is absent if the validation lacks the horizon. */
export function pictureNear(part, threshold) {
  const point = part && nearest(part.points, threshold);
  const distance = point ? Math.abs(point.threshold - threshold) : Infinity;
  if (distance > Math.min(threshold / 3, 0.025)) {
    return [h("p", { class: "hint" }, "The validation has no alerts near this risk and horizon. Evaluate the model with them.")];
  }
  return [picture(part, point), h("p", { class: "hint" }, distance > 1e-9 ? "This is the nearest threshold of the model’s validation." : "From the model’s validation.")];
}

// An element, so that it also works in a result that is put into the page later.
customElements.define(
  "alert-slider",
  class extends HTMLElement {
    connectedCallback() {
      const parts = JSON.parse(this.dataset.parts);
      const who = h("select", { onchange: choose }, parts.map(({ name }) => h("option", null, name)));
      const slider = h("input", { type: "range", min: 0, oninput: show });
      const drawn = h("div", { "aria-live": "polite" });
      let threshold = USUAL_THRESHOLD;

      function choose() {
        const { points } = parts[who.selectedIndex];
        slider.max = points.length - 1;
        slider.value = points.indexOf(nearest(points, threshold));
        show();
      }
      function show() {
        const part = parts[who.selectedIndex];
        const point = part.points[slider.value];
        ({ threshold } = point);
        slider.setAttribute("aria-valuetext", risk(threshold));
        drawn.replaceChildren(picture(part, point));
      }
      this.replaceChildren(h("div", { class: "fields" }, field("Alert from this risk", slider), parts.length > 1 && field("Among", who)), drawn);
      choose();
    }
  },
);
