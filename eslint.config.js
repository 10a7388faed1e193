// @ts-check
// The lint of the dashboard's JavaScript. `make lint` runs it.

import js from "@eslint/js";
import globals from "globals";

// These files are older than the checks, and are left out. Add no file to the list.
const UNCHECKED = `
  actions alerts api channel-feeds channel-panels channel-span channel-tables chart dialog dom feed
  format health lab log log-axis main masthead plot-history plot-stability plot-style plot-trace
  route states statistics theme time-axis view-api view-channel view-log view-overview widgets`;

/** @type {import("eslint").Rule.RuleModule} */
const typeChecked = {
  create: (context) => ({
    Program(node) {
      if (!context.sourceCode.text.startsWith("// @ts-check\n")) {
        context.report({ node, message: 'Begin the file with the line "// @ts-check".' });
      }
    },
  }),
};

const unchecked = UNCHECKED.trim().split(/\s+/);

export default [
  { ignores: [".*/", "build/", ...unchecked.map((name) => `service/dashboard/${name}.js`)] },
  js.configs.recommended,
  {
    languageOptions: { globals: globals.browser },
    plugins: { tauwatch: { rules: { "type-checked": typeChecked } } },
    rules: {
      "tauwatch/type-checked": "error",
      eqeqeq: ["error", "smart"],
      "no-var": "error",
      "prefer-const": "error",
    },
  },
];
