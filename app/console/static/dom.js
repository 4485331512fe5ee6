// Builds and updates the page. Text only ever becomes text nodes, so none of it can be markup.

const COLUMN_LOOKS = { ">": "number", "*": "words" };
const HANDLERS = ["onclick", "onchange", "oninput", "onsubmit"];

/** `h("a.button", {href}, "Open")`. Attributes and children that are null or false are left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (HANDLERS.includes(name)) node[name] = value;
    else if (isShown(value)) node.setAttribute(name, value === true ? "" : value);
  }
  if (classes.length) node.classList.add(...classes);
  node.append(...children.flat(Infinity).filter(isShown));
  return node;
}

/** Makes `region` show `children`, in place, so that focus, selection and a click survive. */
export function fill(region, ...children) {
  const focused = document.activeElement;
  patchChildren(region, h("div", children));
  // A node loses the focus when it is moved.
  if (focused !== document.activeElement && focused?.isConnected)
    focused.focus({ preventScroll: true });
}

export function panel(title, ...children) {
  return h("section.panel", h("h2", title), children);
}

/**
 * A heading that starts with ">" is that of a column of numbers. One that starts with "*" is that
 * of a column of prose, which on a narrow screen goes beneath the rest of its row.
 */
export function table(headings, rows) {
  const looks = headings.map((heading) => COLUMN_LOOKS[heading[0]]);
  const labels = headings.map((heading, index) => (looks[index] ? heading.slice(1) : heading));
  const head = (label, index) => h("th", { scope: "col", class: looks[index] }, label);
  const cell = (content, index) =>
    h("td", { class: looks[index], "data-label": labels[index] }, content);
  const body = rows.map((cells) => h("tr", cells.map(cell)));
  return h("div.scrolls", h("table", h("thead", h("tr", labels.map(head))), h("tbody", body)));
}

export function field(label, control, hint) {
  return h("label.field", h("span", label), control, hint && h("small", hint));
}

/** `options` are pairs of value and label. */
export function select(attributes, options, chosen) {
  const option = ([value, label]) => h("option", { value, selected: value === chosen }, label);
  return h("select", attributes, options.map(option));
}

export function quiet(text) {
  return h("p.quiet", text);
}

function isShown(value) {
  return value !== null && value !== undefined && value !== false;
}

/**
 * Equal for a node and the one that may be patched into it. A control stays with what it acts on:
 * it must not come to mean something else under the focus, or under a finger on its way down.
 */
function identity(node) {
  const name = node.nodeName;
  if (node.dataset?.key) return `${name} ${node.dataset.key}`;
  if (name === "BUTTON") return `${name} ${node.firstChild?.textContent.replace(/\d+/g, "")}`;
  if (name === "ARTICLE") return `${name} ${node.getAttribute("aria-label")}`;
  if (name === "TR" && node.querySelector("a, button") && !node.querySelector("input, select")) {
    const links = [...node.querySelectorAll("a")].map((link) => link.getAttribute("href"));
    return `${name} ${links.join(" ") || node.firstChild.textContent}`;
  }
  return name;
}

function patchChildren(old, wanted) {
  const spare = new Map();
  for (const node of [...old.childNodes].reverse()) {
    const key = identity(node);
    if (!spare.has(key)) spare.set(key, []);
    spare.get(key).push(node);
  }
  const nodes = [...wanted.childNodes].map((node) => {
    const present = spare.get(identity(node))?.pop();
    if (present) patch(present, node);
    return present ?? node;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  let next = old.firstChild;
  for (const node of nodes) {
    if (node === next) next = next.nextSibling;
    else old.insertBefore(node, next);
  }
}

function patch(old, wanted) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== wanted.data) old.data = wanted.data;
    return;
  }
  const newlySelected = wanted.defaultSelected && !old.defaultSelected;
  for (const name of old.getAttributeNames()) {
    // Whether a <details> is open is the reader's choice.
    if (!wanted.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  for (const name of HANDLERS) old[name] = wanted[name];
  // Once a person has chosen an option, its attribute alone no longer selects it.
  if (newlySelected) old.selected = true;
  patchChildren(old, wanted);
}
