// Numbers, units and times as a metrologist writes them.

export const NONE = "—";
export const POWER = /(?<=10)(⁻?[⁰¹²³⁴-⁹]+)/;
export const DAY_S = 86400;

const RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹";
const MJD_OF_1970 = 40587;
const PREFIXES = { "-18": "a", "-15": "f", "-12": "p", "-9": "n", "-6": "µ", "-3": "m", 0: "" };
export const UNITS_S = { d: DAY_S, h: 3600, min: 60, s: 1 };

export const signed = (text) => String(text).replace("-", "−");
export const count = (number) =>
  String(number).replace(/\B(?=(\d{3})+$)/g, number > 9999 ? "\u202f" : "");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function power(exponent) {
  return `10${String(exponent)
    .replace("-", "⁻")
    .replace(/\d/g, (digit) => RAISED[digit])}`;
}

export function exponentOf(raised) {
  return [...raised].map((sign) => (sign === "⁻" ? "−" : RAISED.indexOf(sign))).join("");
}

// 1.2 × 10⁻¹²
export function scientific(value, digits = 2) {
  if (value == null) return NONE;
  if (value === 0) return "0";
  const [mantissa, exponent] = value.toExponential(digits - 1).split("e");
  return signed(mantissa) + (Number(exponent) ? `\u00a0×\u00a0${power(Number(exponent))}` : "");
}

// The power of a thousand, and its unit, in which a time of this size reads best.
export function timeUnit(size_s) {
  const exponent = Math.max(-18, Math.min(0, 3 * Math.floor(Math.log10(size_s || 1e-9) / 3)));
  return { scale: 10 ** exponent, unit: `${PREFIXES[exponent]}s` };
}

// 12.3 ns
export function seconds(value_s, digits = 3) {
  if (value_s == null) return NONE;
  const rounded_s = Number(value_s.toPrecision(digits));
  const { scale, unit } = timeUnit(Math.abs(rounded_s) * (1 + 1e-9));
  const scaled = rounded_s / scale;
  const text =
    Math.abs(scaled) < 10 ** digits - 0.5 ? scaled.toPrecision(digits) : Math.round(scaled);
  return `${signed(text)}\u00a0${unit}`;
}

// An auxiliary value, to six digits: 22.41 degC
export function quantity(value, unit) {
  if (value == null) return NONE;
  return `${signed(Number(value.toPrecision(6)))}${unit ? `\u00a0${unit}` : ""}`;
}

export const tau = (tau_s) => `${Number.isInteger(tau_s) ? count(tau_s) : tau_s}\u00a0s`;

// Roughly: 40 s, 12 min, 3.5 h
export function duration(length_s) {
  if (length_s == null) return NONE;
  const [unit, size_s] = Object.entries(UNITS_S).find(([, s]) => Math.abs(length_s) >= 2 * s) ?? [
    "s",
    1,
  ];
  const amount = length_s / size_s;
  return `${signed(Math.abs(amount) < 10 ? Number(amount.toPrecision(2)) : Math.round(amount))}\u00a0${unit}`;
}

export const age = (age_s) => duration(age_s == null ? null : Math.round(age_s) + 0);

// The API's "10min", as "10 min" and as seconds.
export const windowName = (window) => window.replace(/(?<=\d)(?=[a-z]+$)/, "\u00a0");

export function windowSeconds(window) {
  return parseFloat(window) * (UNITS_S[window.match(/[a-z]*$/)[0]] ?? 1);
}

export function bytes(size) {
  const step = Math.max(0, Math.min(4, Math.floor(Math.log10(size) / 3)));
  return `${Number((size / 1000 ** step).toPrecision(3))}\u00a0${["B", "kB", "MB", "GB", "TB"][step]}`;
}

// Rounded down, so that a value just over its limit never reads as 1.0.
export function margin(ratio) {
  if (ratio == null) return NONE;
  if (ratio >= 1000) return ">\u00a0999×";
  const decimals = ratio < 1 ? 2 : ratio < 10 ? 1 : 0;
  return `${(Math.floor(ratio * 10 ** decimals) / 10 ** decimals).toFixed(decimals)}×`;
}

export const mjdOf = (unix_ms) => unix_ms / 1000 / DAY_S + MJD_OF_1970;
export const iso = (mjd) => new Date(Math.round((mjd - MJD_OF_1970) * DAY_S * 1000)).toISOString();
export const utc = (mjd) => iso(mjd).slice(0, 19).replace("T", " ");

// The service's own sentences, with their 1.2e-11 and tau typeset. Names are left as they are.
export function sentence(text) {
  return text
    .replace(
      /(?<=^|[\s(])([-+]?\d+(?:\.\d+)?)e([-+]\d+)(?=$|[\s,;.)])/g,
      (_, mantissa, exponent) => `${signed(mantissa)}\u00a0×\u00a0${power(Number(exponent))}`,
    )
    .replace(/(?<= [\d.]+)(?=(?:s|min|h|d) window)/g, "\u00a0")
    .replace(/(?<= )tau(?= ?[=\d])/g, "τ")
    .replace(/(?<= )tau0\b/g, "τ₀");
}
