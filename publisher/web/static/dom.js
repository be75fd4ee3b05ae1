// Building blocks. Text only ever enters the page as text nodes, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** Show a text or a [text, class] pair, touching only what differs so that a selection lasts. */
export function show(node, value) {
  const [text, className] = Array.isArray(value) ? value : [value];
  if (node.textContent !== text) node.textContent = text;
  if (className !== undefined && node.className !== className) node.className = className;
}

/** Show a message, or hide its place if there is none. */
export function announce(node, text) {
  show(node, text ?? "");
  node.hidden = !text;
}

/** Give `parent` a child for each item, reusing those it has. */
export function fill(parent, items, create, update) {
  while (parent.children.length > items.length) parent.lastChild.remove();
  items.forEach((item, at) => update(parent.children[at] ?? parent.appendChild(create()), item));
}

/** An entry of a <dl>: a term, a value and a remark. */
export const createFact = () =>
  element("div", {}, element("dt"), element("dd", {}, element("span"), " ", element("small")));

/** Fill a <dl> from [term, value, remark?] entries. */
export function fillFacts(list, facts) {
  fill(list, facts, createFact, (node, [term, value, remark = ""]) => {
    show(node.firstChild, term);
    show(node.lastChild.firstChild, value);
    show(node.lastChild.lastChild, remark);
  });
}

/** Tabs that follow the arrow keys. The first starts chosen. */
export function tabList(list, names, onChoose) {
  const tabs = names.map((name) => element("button", { type: "button", role: "tab" }, name));
  const mark = (chosen) =>
    tabs.forEach((tab, at) => {
      tab.ariaSelected = at === chosen;
      tab.tabIndex = at === chosen ? 0 : -1;
    });
  const choose = (at) => {
    mark(at);
    tabs[at].focus();
    onChoose(names[at]);
  };
  tabs.forEach((tab, at) => {
    tab.onclick = () => choose(at);
    tab.onkeydown = ({ key }) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
      if (step) choose((at + step + tabs.length) % tabs.length);
    };
  });
  mark(0);
  list.append(...tabs);
}

/** Read a choice, or keep one. Where storage is forbidden it lasts until the page is closed. */
export function remembered(key, value) {
  try {
    if (value !== undefined) localStorage.setItem(key, value);
    return localStorage.getItem(key);
  } catch {
    return null;
  }
}
