// What each statistic and noise type is called.

import { scientific, seconds } from "./format.js";

export const LABELS = {
  oadev: "ADEV",
  mdev: "MDEV",
  tdev: "TDEV",
  adev: "Non-overlapping ADEV",
  ohdev: "OHDEV",
  hdev: "HDEV",
  totdev: "TOTDEV",
  mtotdev: "MTOTDEV",
  ttotdev: "TTOTDEV",
  htotdev: "HTOTDEV",
  theo1: "Theo1",
  theobr: "TheoBR",
  pdev: "PDEV",
  mtie: "MTIE",
  tierms: "TIE rms",
};
export const USUAL = ["oadev", "mdev", "tdev"];
export const NOISES = {
  2: "white PM",
  1: "flicker PM",
  0: "white FM",
  "-1": "flicker FM",
  "-2": "random-walk FM",
};
export const NOISE_INITIALS = { 2: "WPM", 1: "FPM", 0: "WFM", "-1": "FFM", "-2": "RWFM" };

const IN_SECONDS = ["tdev", "ttotdev", "mtie", "tierms"];
const SYMBOLS = {
  oadev: "σ<sub>y</sub>(τ)",
  mdev: "mod σ<sub>y</sub>(τ)",
  tdev: "σ<sub>x</sub>(τ)",
};

export function axisTitle(statistic) {
  const title = [LABELS[statistic], SYMBOLS[statistic]].filter(Boolean).join("  ");
  return IN_SECONDS.includes(statistic) ? `${title} / s` : title;
}

export function deviation(statistic, value, digits = 3) {
  return (IN_SECONDS.includes(statistic) ? seconds : scientific)(value, digits);
}
