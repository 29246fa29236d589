// Building elements. A string only ever becomes a text node, so no name can be read as markup.

export const byId = (id) => document.getElementById(id);

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "tint") element.style.setProperty("--tint", value);
    else element.setAttribute(name, value);
  }
  return fill(element, children);
}

export const html = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(Boolean));
  return element;
}

export const pill = (tone, text) => html("span", { class: `pill ${tone}` }, text);

const drawn = new WeakMap();

/** Redraws only on a change, so that a selection, the focus and a screen reader's place survive each poll. */
export function update(element, data, draw) {
  const key = JSON.stringify([data, document.documentElement.clientWidth]);
  if (drawn.get(element) !== key) fill(element, draw());
  drawn.set(element, key);
}

/** A row of buttons of which one is pressed. `options` maps labels to values. */
export function choice(element, options, chosen, choose) {
  update(element, options, () =>
    Object.entries(options).map(([label, value]) => {
      const button = html("button", { type: "button", value }, label);
      button.addEventListener("click", () => choose(value));
      return button;
    }),
  );
  for (const button of element.children) button.setAttribute("aria-pressed", button.value === String(chosen));
}

/** Assets are warm or green and neighbors blue or violet, and each keeps its color all over the page. */
export function tints(status) {
  const slot = status.current ?? status.next;
  const pick = (family, count, known) => (name) => {
    if (!known.includes(name)) known.push(name);
    return `var(--${family}-${known.indexOf(name) % count})`;
  };
  return {
    asset: pick("asset", 5, Object.keys(slot?.dispatch ?? {})),
    line: pick("line", 4, Object.keys(status.neighbors)),
  };
}
