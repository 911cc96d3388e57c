// Builds and updates the page. Text only ever enters as text nodes.

export const byId = (id) => document.getElementById(id);

export function h(tag, attributes, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value != null) element.setAttribute(name, value);
  }
  element.append(...children.flat().map(orBlank));
  return element;
}

// An absent child keeps its place, so that `update` leaves the later ones alone when it appears.
const orBlank = (child) => (child || child === 0 ? child : "");

// Changes only what differs, so that a click, the focus or a selection survives a refresh.
export function update(parent, ...children) {
  const wanted = [...h("div", {}, ...children).childNodes];
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (!old.cloneNode().isEqualNode(node.cloneNode())) old.replaceWith(node);
    else if (!old.isEqualNode(node)) update(old, ...node.childNodes);
  });
}

export const badge = (text, tone = text) => h("span", { class: `badge ${tone}` }, text);
// What a silent controller last stored is not known to hold any longer.
export const statusBadge = ({ status, stale }) => (stale ? badge("silent", "stale") : badge(status));
export const runLink = (id, text) => (id == null ? text : h("a", { href: `#run=${id}` }, text));

// `columns` holds [heading, row => content, class].
export function table(columns, rows, whenEmpty) {
  if (!rows.length) return h("p", { class: "faint" }, whenEmpty);
  const head = columns.map(([heading, , kind]) => h("th", { class: kind }, heading));
  const cells = (row) => columns.map(([, content, kind]) => h("td", { class: kind }, content(row)));
  const body = rows.map((row) => h("tr", {}, cells(row)));
  return h("table", {}, h("thead", {}, h("tr", {}, head)), h("tbody", {}, body));
}
