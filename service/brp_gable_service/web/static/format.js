// Numbers as the pages show them.

const minus = (text) => text.replace("-", "−");

export const count = (value) => value.toLocaleString("en");

export const withUnit = (text, unit) => (unit ? `${text} ${unit}` : String(text));

/** Four significant digits, but never fewer than the whole number has. */
export function number(value, digits = 4) {
  const whole = Math.abs(value) >= 10 ** digits;
  const precision = whole ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return minus(value.toLocaleString("en", { ...precision, useGrouping: Math.abs(value) >= 1e4 }));
}

/** No model is certain, so none of its risks is shown as 0% or 100%. */
export function percent(share) {
  if (share < 0.001) return "<0.1%";
  return share > 0.999 ? ">99.9%" : `${(share * 100).toFixed(1)}%`;
}

/** A reason's effect: as a factor, in the outcome's unit, or with competing risks in points of risk. */
export function change(model, difference) {
  if (model.addsTo) return (difference > 0 ? "+" : "") + number(difference);
  if (model.competes) return minus(`${difference > 0 ? "+" : ""}${(difference * 100).toFixed(1)}`);
  if (!model.multiplied) return withUnit((difference > 0 ? "+" : "") + number(difference, 3), model.unit);
  const ratio = Math.exp(difference);
  if (ratio < 1e-6 || ratio > 1e6) return `× ${ratio.toExponential(1)}`;
  return `× ${ratio >= 0.1 && ratio < 10 ? ratio.toFixed(2) : number(ratio, 2)}`;
}

export const points = (total) => `${number(total, 6)} ${Math.abs(total) === 1 ? "point" : "points"}`;

export const duration = (model, time) => (model.timeUnit ? `${time} ${model.timeUnit}` : `time ${time}`);

export const capital = (text) => text[0].toUpperCase() + text.slice(1);
