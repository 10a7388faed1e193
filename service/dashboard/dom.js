// Building elements, and updating them in place. A string is always text, never markup.

import { exponentOf, POWER } from "./format.js";

const HANDLERS = ["onclick", "onchange", "onsubmit"];

// h("a.class", {href, onclick}, ...children); the attributes may be left out.
export function h(name, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [key, value] of Object.entries(attributes)) {
    if (HANDLERS.includes(key)) element[key] = value;
    else if (value === true) element.setAttribute(key, "");
    else if (value !== false && value != null) element.setAttribute(key, value);
  }
  for (const one of classes) element.classList.add(one);
  element.append(...nodes(children));
  return element;
}

// Makes the parent hold these children. What is unchanged keeps its focus and its selection.
export function patch(parent, ...children) {
  const focused = document.activeElement;
  const wanted = nodes(children);
  wanted.forEach((node, index) => {
    const here = parent.childNodes[index];
    const key = node.dataset?.key;
    const old = key ? [...parent.children].find((child) => child.dataset.key === key) : here;
    const fits = old?.nodeName === node.nodeName && old.dataset?.key === key;
    const kept = fits && !old.isKept && !node.isKept ? updated(old, node) : node;
    if (kept !== here) parent.insertBefore(kept, here ?? null);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  if (focused !== document.activeElement && focused?.isConnected) {
    focused.focus({ preventScroll: true });
  }
}

// An element that has a life of its own: `patch` places it, and never looks inside.
export function kept(element) {
  return Object.assign(element, { isKept: true });
}

function updated(old, node) {
  if (node.nodeType === Node.TEXT_NODE) {
    if (old.data !== node.data) old.data = node.data;
    return old;
  }
  for (const { name } of [...old.attributes])
    if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  for (const handler of HANDLERS) old[handler] = node[handler];
  const choice = node.nodeName === "SELECT" && node.value;
  patch(old, ...node.childNodes);
  if (choice !== false && old.value !== choice) old.value = choice;
  return old;
}

function nodes(children) {
  const present = children.flat(Infinity).filter((child) => child || child === 0);
  return present.flatMap((child) => (child instanceof Node ? child : typeset(String(child))));
}

// Unicode's own superscripts are too small to read from across a room.
function typeset(text) {
  return text.split(POWER).flatMap((part, index) => {
    if (index % 2) return h("sup", exponentOf(part));
    return part ? document.createTextNode(part) : [];
  });
}
