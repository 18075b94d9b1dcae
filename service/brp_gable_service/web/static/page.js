// What every page does.

import "./alerts.js";
import { api, visit } from "./api.js";
import { byId } from "./dom.js";

byId("sign-out")?.addEventListener("click", async () => {
  try {
    await api("/session", { method: "DELETE" });
    visit("/sign-in");
  } catch (error) {
    alert(`You are still signed in. ${error.message}`);
  }
});

const local = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short" });
for (const time of document.querySelectorAll("time")) {
  time.textContent = local.format(new Date(time.dateTime));
}
