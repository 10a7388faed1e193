// What happened in the whole lab.

import { addNote, exclude, silence } from "./actions.js";
import { h } from "./dom.js";
import { Feed } from "./feed.js";
import { DAY_S, windowName, windowSeconds } from "./format.js";
import { lab } from "./lab.js";
import { loadLog, logList } from "./log.js";
import { setOptions } from "./route.js";
import { button, choice, panel } from "./widgets.js";

export function logView(redraw) {
  const startOf = (last) => (last === "all" ? null : lab.now - windowSeconds(last) / DAY_S);
  const log = new Feed(({ last }, signal) => loadLog({ start: startOf(last) }, signal), redraw);

  function render({ last = "1d" }) {
    log.follow({ last }, 5);
    const spans = [...["1d", "7d", "30d"].map((span) => [span, windowName(span)]), ["all", "All"]];
    const actions = h(
      "div.tools",
      button("Add a note…", () => addNote()),
      button("Exclude…", () => exclude()),
      button("Silence…", () => silence()),
    );
    const list = logList(log, { withChannels: true });
    return h(
      "div.page",
      h("div.heading", h("h1", "Log"), actions),
      panel(
        "entries",
        "Alerts, steps and notes",
        choice("Span", spans, last, (span) => setOptions({ last: span })),
        list,
      ),
    );
  }

  return { title: "Log", render, feeds: [log], charts: [] };
}
