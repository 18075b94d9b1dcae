// Times as people type them: "5 years" for a model that counts in months.

const DAY = 86_400;
const SECONDS = [
  [/^min(ute)?s?$/, 60],
  [/^(h|hrs?|hours?)$/, 3600],
  [/^(d|days?)$/, DAY],
  [/^(w|wks?|weeks?)$/, 7 * DAY],
  [/^(mo|mos|months?)$/, 30.4375 * DAY],
  [/^(a|y|yrs?|years?)$/, 365.25 * DAY],
];

const secondsIn = (unit) => SECONDS.find(([spelling]) => spelling.test(unit?.trim().toLowerCase() ?? ""))?.[1];

/** The text of a number in `unit`. What cannot be converted stays as it is, to be refused. */
export function timeIn(unit, typed) {
  const [, amount, own] = typed.trim().match(/^(\d*\.?\d+)\s*(\p{L}+)$/u) ?? [];
  const time = own === unit ? Number(amount) : (amount * secondsIn(own)) / secondsIn(unit);
  return Number.isFinite(time) ? String(Number(time.toPrecision(12))) : typed.trim();
}

/** A list. A unit at its end holds for all, as in "1, 2, 5 years". */
export function timesIn(unit, typed) {
  const times = typed.split(/[,;]|\s+and\s+|\s+(?=\d)/).map((time) => time.trim()).filter(Boolean);
  const units = times.map((time) => time.match(/\p{L}+$/u)?.[0] ?? "");
  const shared = units.slice(0, -1).some(Boolean) ? "" : units.at(-1);
  return times.map((time, at) => timeIn(unit, units[at] ? time : time + shared));
}
