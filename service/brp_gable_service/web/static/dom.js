// Building blocks of the pages. Strings become text nodes, so a user's text stays text.

import { inWords } from "./words.js";

let fields = 0;
let address;

export const byId = (id) => document.getElementById(id);
export const pageData = () => JSON.parse(byId("data").textContent);

function furnish(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return element;
}

export function h(tag, attributes, ...children) {
  return furnish(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return furnish(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** A labelled control, with a place for its error. */
export function field(label, control, hint) {
  const id = (control.id ||= `field-${++fields}`);
  control.setAttribute("aria-describedby", `${hint ? `${id}-hint ` : ""}${id}-message`);
  return h(
    "div",
    { class: "field" },
    h("label", { for: id }, label),
    control,
    h("p", { class: "message", id: `${id}-message`, "aria-live": "polite" }),
    hint ? h("p", { class: "hint", id: `${id}-hint` }, hint) : null,
  );
}

function say(control, kind, text) {
  const message = byId(`${control.id}-message`) ?? control.closest(".field").querySelector(".message");
  message.className = `message ${kind}`;
  message.textContent = text;
}

export function showError(control, text) {
  say(control, "error", text);
  control.setAttribute("aria-invalid", "true");
  const folded = control.closest("details");
  if (folded) folded.open = true;
}

export function showWarning(control, text) {
  say(control, "warning", text);
}

/** An error that belongs to no field goes above the buttons that led to it. */
export function showFailure(button, error) {
  const failure = notice("error", error.message);
  failure.classList.add("failure");
  button.closest(".actions").before(failure);
}

export function clearErrors(root) {
  for (const message of root.querySelectorAll(".message")) message.textContent = "";
  for (const control of root.querySelectorAll("[aria-invalid]")) control.removeAttribute("aria-invalid");
  for (const failure of root.querySelectorAll(".failure")) failure.remove();
}

/** Moves the keyboard to the first control with an error, and tells whether there is one. */
export function focusError(root) {
  const control = root.querySelector("[aria-invalid]");
  control?.focus();
  return Boolean(control);
}

export function notice(kind, text) {
  return h("p", { class: `notice ${kind}`, role: kind === "error" ? "alert" : null }, text);
}

/** One of the service's warnings. */
export const warning = ({ message }) => notice("warning", inWords(message));

/** A link to a file in the page's memory, in place of the last one. */
export function addressOf(blob) {
  if (address) URL.revokeObjectURL(address);
  return (address = URL.createObjectURL(blob));
}

/** Under the model's name. */
export async function save(response, ending) {
  h("a", { href: addressOf(await response.blob()), download: document.body.dataset.fileName + ending }).click();
}

/** Runs `work` unless the button is at work already. Unlike a disabled one, it keeps the focus. */
export async function busy(button, work) {
  if (button.hasAttribute("aria-busy")) return undefined;
  button.setAttribute("aria-busy", "true");
  try {
    return await work();
  } finally {
    button.removeAttribute("aria-busy");
  }
}

export function onSubmit(form, work) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const button = form.querySelector("button:not([type])");
    busy(button, () => {
      clearErrors(form);
      return work(button);
    });
  });
}
