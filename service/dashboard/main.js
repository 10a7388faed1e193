// Shows the view that the URL names, and redraws it whenever there is news.

import { patch } from "./dom.js";
import { jobList } from "./jobs.js";
import { hear, lab, listen } from "./lab.js";
import { banner, locked, masthead } from "./masthead.js";
import { route } from "./route.js";
import { worstFirst } from "./states.js";
import { apiView } from "./view-api.js";
import { channelView } from "./view-channel.js";
import { clocksView } from "./view-clocks.js";
import { compareView } from "./view-compare.js";
import { logView } from "./view-log.js";
import { overview, summary } from "./view-overview.js";
import { reportsView } from "./view-reports.js";
import { empty } from "./widgets.js";

const VIEWS = new Map([
  ["channel", channelView],
  ["clocks", clocksView],
  ["compare", compareView],
  ["log", logView],
  ["reports", reportsView],
  ["api", apiView],
]);
const SIGNS = { bad: "✖ ", warn: "▲ " };

const main = document.getElementById("view");
let view = null;
let isDue = false;

function redraw() {
  if (!isDue) setTimeout(draw, 10);
  isDue = true;
}

function draw() {
  isDue = false;
  const { view: key, name, options } = route();
  if (view?.address !== `${key}/${name}`) open(key, name);
  drawFrame();
  if (lab.isLocked && !view.needsNoLab) {
    for (const feed of view.feeds) feed.stop();
    patch(main, locked());
  } else {
    patch(main, lab.status || view.needsNoLab ? view.render(options) : empty("Connecting…"));
  }
}

function drawFrame() {
  patch(document.getElementById("masthead"), masthead(route().view));
  patch(document.getElementById("banner"), banner());
  patch(document.getElementById("jobs"), jobList());
  document.body.classList.toggle("gone", lab.isGone);
  const state = lab.isGone ? "Offline · " : ((lab.status && SIGNS[summary(worstFirst())[0]]) ?? "");
  document.title = `${state}${view.title} · tauwatch`;
}

function open(key, name) {
  if (view) {
    for (const feed of view.feeds) feed.stop();
    for (const chart of view.charts) chart.close();
    main.replaceChildren();
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
  }
  view = { ...(VIEWS.get(key) ?? overview)(redraw, name), address: `${key}/${name}` };
}

addEventListener("changed", () => {
  hear();
  for (const feed of view.feeds) feed.refresh();
});
for (const event of ["hashchange", "heard", "restyle"]) addEventListener(event, redraw);
addEventListener("jobs", drawFrame);
document.addEventListener("visibilitychange", hear);
setInterval(() => (lab.isGone ? draw() : drawFrame()), 1000);
draw();
listen();
