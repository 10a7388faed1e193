// @ts-check
// How each file was read, when `tauwatch view` serves files.

import { h } from "./dom.js";
import { sentence } from "./format.js";
import { link } from "./route.js";
import { caveats, panel } from "./widgets.js";

/** @typedef {{name: string, origin: string[]}} Channel */

/**
 * Return what a channel's file was taken to be, with the reader's warnings.
 * @param {string[]} origin
 */
export function originOf([description, ...warnings]) {
  if (!description) return null;
  return h("div.origin", h("p", sentence(description)), caveats(/** @type {never[]} */ (warnings)));
}

/**
 * Return the panel that says how every file was read, or null if the channels are not files.
 * @param {Channel[]} channels
 */
export function originsPanel(channels) {
  if (!channels.some(({ origin }) => origin.length)) return null;
  const sources = channels.map(({ name }, place) => [`channel${place + 1}`, name]);
  const href = link("compare", null, Object.fromEntries(sources));
  return panel(
    "health",
    "How the files were read",
    channels.length > 1 && h("a", { href }, "Compare them"),
    channels.map(({ origin }) => originOf(origin)),
    h("p.origin", h("small", "Notes, exclusions and joins last only until the command stops.")),
  );
}
