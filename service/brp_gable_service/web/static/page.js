// What every page does.

import "./alerts.js";
import { api, localised, visit } from "./api.js";
import { byId } from "./dom.js";

byId("sign-out")?.addEventListener("click", async () => {
  try {
    await api("/session", { method: "DELETE" });
    visit("/sign-in?again=true");
  } catch (error) {
    alert(`You are still signed in. ${error.message}`);
  }
});

for (const button of document.querySelectorAll("[data-print]")) {
  button.addEventListener("click", async () => {
    await Promise.allSettled([...document.images].map((image) => image.decode()));
    document.body.dataset.printing = button.dataset.print;
    print();
  });
}
addEventListener("afterprint", () => delete document.body.dataset.printing);

localised(document);
