// The view and its settings, kept in the URL: #/channel/NAME?last=1h

export function route() {
  const [path, query] = location.hash.replace(/^#\/?/, "").split(/\?(.*)/);
  const [view, name] = path.split("/");
  const parsed = new URLSearchParams(`name=${name?.replace(/[+&]/g, encodeURIComponent) ?? ""}`);
  return {
    view,
    name: parsed.get("name"),
    options: Object.fromEntries(new URLSearchParams(query)),
  };
}

export function link(view, name, options = {}) {
  const given = Object.entries(options).filter(([, value]) => value != null);
  const path = name ? `${view}/${encodeURIComponent(name)}` : view;
  return `#/${path}${given.length ? "?" : ""}${new URLSearchParams(given)}`;
}

// A null takes a setting back to its default.
export function setOptions(changes) {
  const { view, name, options } = route();
  location.hash = link(view, name, { ...options, ...changes });
}
