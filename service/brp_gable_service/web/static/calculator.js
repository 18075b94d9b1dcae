// The calculator's form. Every prediction comes from POST /predict.

import { api } from "./api.js";
import { byId, clearErrors, focusError, h, onSubmit, pageData, showError, showFailure, showWarning } from "./dom.js";
import { number, withUnit } from "./format.js";
import { headline, labelled, reasons } from "./result.js";
import { timeIn } from "./typed.js";

const model = pageData();
const form = byId("patient");
const controls = new Map(model.features.map((feature, at) => [feature.name, byId(`feature-${at}`)]));
const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const BOUND = /^(<=?|>=?|≤|≥)\s*/;
const WITH_UNIT = /^(.*?\d)(?!e[+-]?\d)\s*((?:[\p{L}%°/[]|(?<=\s)10[*^]).{0,63})$/iu;
// A value is far from the training range once it lies this share of the range's width outside it.
const FAR = 0.25;
const PATIENCE_MILLISECONDS = 10_000;
let edits = 0;
let calculating, signal;

/** The text with a decimal point. A comma that might group thousands is refused, not guessed. */
function numberText(control, bounds, typed = control.value) {
  const text = typed.trim().replace("−", "-");
  const digits = bounds ? text.replace(BOUND, "") : text;
  if (/^[+-]?[1-9]\d{0,2},\d{3}$/.test(digits)) {
    showError(control, "Write thousands without a comma, and decimals with a point.");
  } else if (!NUMBER.test(digits.replace(",", "."))) {
    showError(control, "Enter a number, without its unit.");
  }
  return text.replace(",", ".");
}

/** The text of a number or a bound, in the feature's unit. */
async function readAmount(control, { name, unit }, notes) {
  const [, amount, typedUnit] = (unit && control.value.trim().match(WITH_UNIT)) || [];
  const text = numberText(control, true, amount);
  if (!typedUnit || typedUnit === unit || control.hasAttribute("aria-invalid")) return text;
  const json = { feature: name, value: Number(text.replace(BOUND, "")), unit: typedUnit };
  const value = await api(`/ui/models/${model.id}/convert`, { method: "POST", json, signal });
  const bound = text.match(BOUND)?.[0] ?? "";
  if (value === null) showError(control, `This unit cannot be converted. Enter the value in ${unit}.`);
  else notes.set(control, `Taken as ${bound}${number(value)} ${unit}.`);
  return bound + value;
}

/** A slip of the unit or the sign must not give a risk that looks like any other. */
function askIfFar(control, { limits, unit }, text) {
  if (!limits) return;
  const [min, max] = limits;
  const [value, room] = [Number(text.replace(BOUND, "")), FAR * (max - min)];
  const isFar = Number.isFinite(value) && (value > max + room || value < min - room || (value < 0 && min >= 0));
  const id = `${control.id}-confirmed`;
  if (!isFar || byId(id)?.checked) return;
  const seen = withUnit(`${number(min)} to ${number(max)}`, unit);
  showError(control, `This is far beyond the ${seen} that the model is meant for. Correct it${unit ? ", add its unit" : ""} or confirm it.`);
  const box = h("label", { class: "check" }, h("input", { type: "checkbox", id }), "This value is right");
  if (!byId(id)) control.closest(".field").append(h("div", { class: "confirm" }, box));
}

async function readPatient(notes) {
  const given = model.features.map(async (feature) => {
    const { name, levels, mayBeEmpty } = feature;
    const control = controls.get(name);
    if (control.value.trim() && levels) return [name, levels[control.value]];
    if (control.value.trim()) {
      const text = await readAmount(control, feature, notes);
      if (!control.hasAttribute("aria-invalid")) askIfFar(control, feature, text);
      return [name, text];
    }
    if (!mayBeEmpty && !byId("fill")?.checked) showError(control, levels ? "Choose one." : "Enter a value.");
    return [name, null];
  });
  return Object.fromEntries(await Promise.all(given));
}

const readTime = (control) => Number(numberText(control, false, timeIn(model.timeUnit, control.value.replace(/,(?!\d{3})/, "."))));

function readHorizon() {
  const control = byId("horizon");
  if (!control) return null;
  const horizon = readTime(control);
  if (model.longest !== null && (horizon <= 0 || horizon > model.longest)) {
    showError(control, `Enter a time above 0 and up to ${model.longest}, the longest follow-up.`);
  }
  return horizon;
}

function readEntry(horizon) {
  const control = byId("entry");
  if (!control?.value.trim()) return null;
  const entry = readTime(control);
  if (entry < 0 || entry >= horizon) showError(control, "Enter a time from 0 to before the horizon.");
  return entry;
}

/** A result never stays beside values that it was not calculated from. */
function withdraw() {
  edits += 1;
  calculating?.abort();
  byId("working").textContent = "";
  byId("headline").replaceChildren();
  byId("reasons").replaceChildren();
  byId("waiting").hidden = false;
}

function show(result, notes) {
  byId("waiting").hidden = true;
  byId("headline").replaceChildren(...headline(model, result));
  byId("reasons").replaceChildren(...reasons(model, result));
  for (const warning of result.own.warnings) {
    const control = controls.get(warning.feature);
    if (control) notes.set(control, `${notes.get(control) ?? ""} ${labelled(model, warning)}`.trim());
  }
  for (const [control, note] of notes) showWarning(control, note);
  const { top, bottom } = byId("headline").getBoundingClientRect();
  if (top < 0 || bottom > innerHeight) byId("answer").scrollIntoView();
}

function explain(error, button) {
  if (error.name === "AbortError") return;
  const faults = error.errors?.filter(({ feature }) => controls.has(feature)) ?? [];
  for (const fault of faults) showError(controls.get(fault.feature), labelled(model, fault));
  if (error.code === "invalid_horizon") showError(byId("horizon"), error.message);
  if (!focusError(form)) showFailure(button, error);
}

async function calculate(button) {
  withdraw();
  const asked = edits;
  const notes = new Map();
  calculating = new AbortController();
  signal = AbortSignal.any([calculating.signal, AbortSignal.timeout(PATIENCE_MILLISECONDS)]);
  const patient = await readPatient(notes).catch((error) => explain(error, button));
  if (!patient || asked !== edits) return;
  const horizon = readHorizon();
  const entry = readEntry(horizon);
  if (focusError(form)) return;
  const request = { model_id: model.id, patient, fill_missing: byId("fill")?.checked ?? false };
  if (horizon !== null) {
    // The chosen one comes first, since the range of a filled value is given for that.
    request.horizons = [...new Set([horizon, ...model.curveTimes])].filter((time) => !entry || time > entry);
  }
  const times = new URLSearchParams(request.horizons?.map((time) => ["horizons", time]));
  if (entry) times.set("entry", (request.entry = entry));
  try {
    const [answer, average] = await Promise.all([
      api("/predict", { method: "POST", json: request, signal }),
      api(`/ui/models/${model.id}/average?${times}`, { signal }),
    ]);
    answer.predictions[0].risks?.sort((a, b) => a.horizon - b.horizon);
    if (asked === edits) show({ patient, horizon, entry, own: answer.predictions[0], average }, notes);
  } catch (error) {
    if (asked === edits) explain(error, button);
  }
}

onSubmit(form, async (button) => {
  // A quick answer needs no word.
  const slow = setTimeout(() => (byId("working").textContent = "Waiting for the service…"), 1000);
  await calculate(button).finally(() => clearTimeout(slow));
  byId("working").textContent = "";
});
form.addEventListener("input", ({ target }) => {
  withdraw();
  clearErrors(target.closest(".field") ?? form);
  // A confirmation holds for one value.
  if (!target.closest(".confirm")) target.closest(".field")?.querySelector(".confirm")?.remove();
});
form.addEventListener("reset", () => {
  withdraw();
  clearErrors(form);
  for (const box of form.querySelectorAll(".confirm")) box.remove();
  form.querySelector("input, select")?.focus();
});
// On a shared computer, Back must not bring the last patient to the screen.
addEventListener("pagehide", () => form.reset());
