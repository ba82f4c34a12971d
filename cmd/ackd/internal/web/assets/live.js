"use strict";
// The server draws the page. This only asks for it again, and says so when it cannot.
const period = 2000;
const patience = 8000;
const stale = document.getElementById("stale");
let updated = new Date();

async function refresh() {
  const response = await fetch(location.pathname, { signal: AbortSignal.timeout(patience) });
  if (!response.ok) throw new Error(response.statusText);
  const next = new DOMParser().parseFromString(await response.text(), "text/html");
  // Replacing the page would take a selection from someone who is copying a name.
  if (getSelection().isCollapsed) {
    document.querySelector("main").replaceWith(next.querySelector("main"));
    updated = new Date();
  }
  document.title = next.title;
}

async function keepFresh() {
  try {
    if (!document.hidden) await refresh();
    stale.hidden = true;
  } catch {
    stale.querySelector("time").textContent = updated.toLocaleTimeString();
    stale.hidden = false;
  }
  setTimeout(keepFresh, period);
}

setTimeout(keepFresh, period);
