// A published score, typed beside a calculator. The service reads every formula and gives every answer.

import { api, visit } from "./api.js";
import { byId, clearErrors, field, focusError, h, notice, onSubmit, showError, showFailure } from "./dom.js";
import { number, percent, points, withUnit } from "./format.js";
import { faultInWords, inWords } from "./words.js";

const form = byId("score");
const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)$/;
const PAUSE_MILLISECONDS = 300;
const controls = new Map();
let edits = 0;
let pause;

const text = (id) => byId(id).value.trim().replaceAll("−", "-");
const numberOrText = (typed) => (NUMBER.test(typed) ? Number(typed) : typed);
const isShown = (id) => !byId(id).closest("[hidden]");
const given = (...ids) => Object.fromEntries(ids.filter((id) => isShown(id) && text(id)).map((id) => [id, text(id)]));

/** "9.2%" is exactly the 0.092 that one would type. NaN if it is no number. */
function amount(typed) {
  const digits = typed.replace(/\s*%$/, "");
  return NUMBER.test(digits) ? Number(digits === typed ? digits : `${digits}e-2`) : NaN;
}

/** The lines of a field, each parted at its last colon. `read` gives a value, or undefined for a fault. */
function lines(id, read) {
  if (!isShown(id) || !text(id)) return undefined;
  const found = new Map();
  for (const line of text(id).split("\n").map((each) => each.trim()).filter(Boolean)) {
    const [, key, rest] = line.match(/^(.*?)\s*(?::\s*([^:]*))?$/);
    const value = read(rest ?? "");
    if (value === undefined) showError(byId(id), `This line is not as the hint describes: ${line}`);
    if (found.has(key)) showError(byId(id), `This is listed twice: ${key}`);
    found.set(key, value ?? {});
  }
  return Object.fromEntries(found);
}

const figure = (typed) => (Number.isNaN(amount(typed)) ? undefined : amount(typed));

function input(typed) {
  const parts = typed.split(",").map((part) => part.trim()).filter(Boolean).map((part) => {
    if (part.includes(" or ")) return ["levels", part.split(/\s+or\s+/).map(numberOrText)];
    if (part.includes(" to ")) return ["range", part.split(/\s+to\s+/).map(numberOrText)];
    return /^[\d\s.+–-]+$/.test(part) ? undefined : ["unit", part];
  });
  return parts.includes(undefined) || new Map(parts).size < parts.length ? undefined : Object.fromEntries(parts);
}

function readScore() {
  const type = byId("type").value;
  const atHorizon = (risk) => (risk !== undefined && type === "survival" ? { [text("horizon")]: risk } : risk);
  if (isShown("horizon") && text("risks") && !(amount(text("horizon")) > 0)) showError(byId("horizon"), "Enter a time above 0.");
  return {
    ...given("name", "source"),
    outcome: { type, [type === "survival" ? "event" : "target"]: text("outcome"), ...given("unit", "time_unit"), ...(isShown("time") && { time: text("time") }) },
    inputs: lines("inputs", input),
    points: lines("points", figure),
    risks: lines("risks", (typed) => atHorizon(figure(typed))),
    linear_predictor: given("linear_predictor").linear_predictor?.replace(/\s*\n\s*/g, " "),
    baseline_survival: lines("baseline_survival", figure),
  };
}

/** A field for each input. One whose input has not changed keeps its value. */
function offer(inputs) {
  const wanted = Object.entries(inputs).map((entry) => JSON.stringify(entry));
  if (wanted.join() === [...controls.keys()].join()) return;
  const before = new Map(controls);
  controls.clear();
  for (const key of wanted) {
    const [name, { unit, levels }] = JSON.parse(key);
    const control = levels ? h("select", {}, ["", ...levels].map((level) => h("option", {}, String(level)))) : h("input", { autocomplete: "off" });
    controls.set(key, before.get(key) ?? { name, control, row: field(unit ? `${name} (${unit})` : name, control) });
  }
  byId("patient").replaceChildren(...[...controls.values()].map(({ row }) => row));
}

/** Whether the value rounds to what the paper prints. */
function agrees(value, printed) {
  const places = (printed.match(/\.(\d*)/)?.[1].length ?? 0) + (printed.endsWith("%") ? 2 : 0);
  return Math.abs(value - amount(printed)) <= 0.5 * 10 ** -places + 1e-12;
}

function verdict(answer, predictions) {
  const printed = text("expected");
  if (!printed) return null;
  if (Number.isNaN(amount(printed))) return showError(byId("expected"), "Enter a number, or a percentage.");
  const isTotal = answer.points !== undefined && answer.points === amount(printed) && !printed.endsWith("%");
  if (isTotal) return h("p", { class: "notice", id: "agrees" }, "The total agrees with the paper’s.");
  if (predictions.some(({ value }) => agrees(value, printed))) return h("p", { class: "notice", id: "agrees" }, "This agrees with the paper’s answer.");
  return h("p", { class: "notice warning", id: "differs" }, `The paper’s answer is ${printed}. Check the score, the values and their units.`);
}

function show(answer, { outcome }) {
  const own = answer.risks?.map(({ horizon, risk }) => ({ value: risk, when: ` by ${withUnit(horizon, outcome.time_unit)}` }));
  const predictions = (own ?? [{ value: answer.probability ?? answer.value, when: "" }]).filter(({ value }) => value !== undefined);
  const isAmount = outcome.type === "continuous";
  const shown = (value) => (isAmount ? withUnit(number(value, 6), outcome.unit) : value < 0.001 ? percent(value) : `${number(100 * value)}%`);
  const parts = [
    answer.points === undefined ? h("p", {}, `The linear predictor is ${number(answer.linear_predictor, 6)}.`) : h("p", {}, "The total is ", h("strong", { id: "total" }, points(answer.points)), "."),
    h("ul", {}, answer.activated_rules.map((item) => h("li", {}, h("code", {}, item.text), `: ${points(item.points)}`))),
    predictions.map(({ value, when }) => h("div", { class: "figure prediction" }, h("span", { class: "hint" }, (isAmount ? "Prediction" : "Risk") + when), h("strong", {}, shown(value)))),
    answer.warnings.map(({ message }) => notice("warning", message)),
    verdict(answer, predictions),
  ];
  byId("result").replaceChildren(h("div", {}, parts));
}

const say = (words) => byId("result").replaceChildren(h("p", { class: "hint" }, words));

/** Puts each fault beside its field, and tells whether any has one. */
function place(error) {
  const faults = (error.errors ?? []).map(({ field: path = "", feature, message }) => {
    const [id, ...rest] = path.split(".");
    const control = [...controls.values()].find(({ name }) => name === feature)?.control ?? (id && form.elements[id]);
    if (control) showError(control, [rest.join("."), feature ? inWords(message) : faultInWords({ message })].filter(Boolean).join(": "));
    return control;
  });
  return faults.some(Boolean);
}

async function tryOut() {
  const asked = ++edits;
  clearErrors(byId("main"));
  const score = readScore();
  offer(score.inputs ?? {});
  if (form.querySelector("[aria-invalid]") || !score.inputs || !(score.points || score.linear_predictor)) return say("The calculator works once the score can be read.");
  const values = [...controls.values()].map(({ name, control }) => [name, control.value.trim().replace("−", "-")]);
  const patient = values.every(([, value]) => value) ? Object.fromEntries(values) : null;
  try {
    const { prediction, warnings } = await api("/ui/define", { method: "POST", json: { score, patient } });
    if (asked !== edits) return;
    if (prediction) show(prediction, score);
    else say("The score can be read. Enter a patient’s values.");
    byId("result").append(...warnings.map(({ message }) => h("p", { class: "hint" }, message)));
  } catch (error) {
    if (asked === edits) place(error) ? say("Correct what is marked.") : byId("result").replaceChildren(notice("error", error.message));
  }
}

/** A result never stays beside a score or values that it was not calculated from. */
function edited() {
  edits += 1;
  const chosen = [byId("type").value, byId("form").value];
  for (const part of form.querySelectorAll("[data-for]")) part.hidden = !part.dataset.for.split(" ").every((word) => chosen.includes(word));
  byId("result").replaceChildren();
  clearTimeout(pause);
  pause = setTimeout(tryOut, PAUSE_MILLISECONDS);
}

async function save(button) {
  clearTimeout(pause);
  await tryOut();
  const score = readScore();
  for (const id of ["outcome", "time", "inputs"].filter((each) => isShown(each) && !text(each))) showError(byId(id), "This is needed.");
  if (focusError(form)) return;
  if (text("expected") && !byId("agrees") && !confirm("The score has not given the paper’s answer. Save it all the same?")) return;
  try {
    visit(`/ui/models/${(await api("/models/define", { method: "POST", json: score })).id}`);
  } catch (error) {
    place(error) ? focusError(form) : showFailure(button, error);
  }
}

byId("main").addEventListener("input", edited);
onSubmit(form, save);
edited();
