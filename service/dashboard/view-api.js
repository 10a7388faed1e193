// The API's reference, from its own OpenAPI schema.

import { h, kept } from "./dom.js";
import { Feed } from "./feed.js";
import { empty, panel, table } from "./widgets.js";

export function apiView(redraw) {
  const schema = new Feed(
    async (_, signal) => (await fetch("openapi.json", { signal })).json(),
    redraw,
  );
  let page = null;

  function render() {
    schema.follow({}, Infinity);
    if (!schema.value) return empty("Loading…");
    return (page ??= kept(reference(schema.value)));
  }

  return { title: "API", render, feeds: [schema], charts: [], needsNoLab: true };
}

function reference({ paths, components: { schemas }, info }) {
  const operations = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ path, method, ...operation })),
  );
  const groups = [...Map.groupBy(operations, ({ tags }) => tags[0])];
  const types = Object.values(schemas).filter((type) => type.properties);
  return h(
    "div.page.reference",
    h(
      "div.heading",
      h("h1", "API"),
      h("p", `tauwatch ${info.version} · `, h("a", { href: "openapi.json" }, "openapi.json")),
    ),
    groups.map(([tag, some], index) =>
      panel(
        `routes-${index}`,
        tag,
        null,
        some.map((one) => operation(one, schemas)),
      ),
    ),
    panel(
      "types",
      "Documents",
      null,
      types.map((type) =>
        h(
          "details",
          h("summary", h("code", type.title), h("span", prose(type.description))),
          fields(properties(type)),
        ),
      ),
    ),
  );
}

function operation(
  { path, method, description, parameters = [], requestBody, responses, security },
  schemas,
) {
  const json = requestBody?.content["application/json"];
  const body = json && schemas[typeOf(json.schema)];
  const [media, { schema } = {}] = Object.entries((responses[200] ?? responses[201]).content)[0];
  const given = [...parameters, ...(body ? properties(body) : [])];
  return h(
    "details",
    h("summary", h("code", h("b", method.toUpperCase()), path), h("span", prose(description))),
    given.length > 0 && fields(given),
    h(
      "p",
      "Gives ",
      h("code", media === "application/json" ? typeOf(schema) : media),
      security ? ". It needs the token." : ".",
    ),
  );
}

function properties({ properties: all, required = [] }) {
  return Object.entries(all).map(([name, schema]) => ({
    name,
    schema,
    required: required.includes(name),
  }));
}

function fields(all) {
  const row = ({ name, schema, required }) => [
    h("code", name),
    h("code", typeOf(schema)),
    required ? "required" : h("code", String(schema.default ?? "")),
    prose(schema.description),
  ];
  return table("Fields", ["Name", "Type", "Default", "Meaning"], all.map(row));
}

function typeOf(schema) {
  if (schema.$ref) return schema.$ref.split("/").at(-1);
  if (schema.anyOf) return schema.anyOf.map(typeOf).join(" | ");
  if (schema.enum) return schema.enum.join(" | ");
  if (schema.items) return `[${typeOf(schema.items)}]`;
  if (schema.additionalProperties) return `{name: ${typeOf(schema.additionalProperties)}}`;
  return [schema.type ?? "any"].flat().join(" | ");
}

const prose = (text = "") =>
  text.split("`").map((part, index) => (index % 2 ? h("code", part) : part));
