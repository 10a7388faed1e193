// The instruments, the stores and the hooks.

import { h } from "./dom.js";
import { bytes, count, plural } from "./format.js";
import { lab } from "./lab.js";
import { rankOf, toneOf, unlessGone } from "./states.js";
import { badge, panel } from "./widgets.js";

const MOST_LISTED = 8;

export function equipment() {
  const { instruments, journal, influxdb, mqtt, hooks, config_error } = lab.status;
  const waiting = (pending) => (pending > 0 ? `${count(pending)} to send` : "up to date");
  const store = (name, one) => one && { name, ...one, about: waiting(one.pending) };
  const space = `${bytes(journal.bytes)}, with ${bytes(journal.free_bytes)} free`;
  return {
    instruments: Object.entries(instruments).map(([name, one]) => ({
      name,
      ...one,
      about: one.driver,
      title: one.identity,
    })),
    stores: [
      { name: "Journal", ...journal, about: space },
      config_error && { name: "Config", state: "refused", error: config_error },
      store("InfluxDB", influxdb),
      store("MQTT", mqtt),
      ...hooks.map((hook) =>
        store(`${hook.type} ${hook.host ?? ""}`, { ...hook, state: hook.error ? "fault" : "ok" }),
      ),
    ].filter(Boolean),
  };
}

export function healthPanel() {
  const { instruments, stores } = equipment();
  const well = instruments.filter((one) => toneOf(one.state) === "good");
  const listed =
    instruments.length <= MOST_LISTED
      ? instruments
      : [
          ...instruments.filter((one) => !well.includes(one)),
          ...(well.length
            ? [
                {
                  name: plural(well.length, "instrument"),
                  state: "connected",
                  about: [...new Set(well.map((one) => one.driver))].join(", "),
                },
              ]
            : []),
        ];
  const item = ({ name, state, about, error, title }) =>
    h(
      "li",
      { title },
      h("span.name", name),
      badge(unlessGone(state)),
      h(error ? "small.problem" : "small", error ?? about),
    );
  const parts = [...listed.toSorted((a, b) => rankOf(a.state) - rankOf(b.state)), ...stores];
  return panel("health", "Instruments and stores", null, h("ul", parts.map(item)));
}
