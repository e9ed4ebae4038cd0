// Builds elements. Strings always become text nodes, never markup, because
// names and refusals come from the stream.

export const byId = (id) => document.getElementById(id);

export function html(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export function titled(title, element) {
  element.title = title;
  return element;
}

// Leaves an unchanged element alone, so that a selection in it survives and a
// screen reader does not repeat it.
export function fill(element, ...children) {
  const next = element.cloneNode(false);
  next.append(...children);
  if (next.isEqualNode(element)) return;
  const focused = element.contains(document.activeElement) && document.activeElement.href;
  element.replaceChildren(...next.childNodes);
  if (focused) [...element.querySelectorAll("a")].find((a) => a.href === focused)?.focus({ preventScroll: true });
}

export function link(href, ...children) {
  const element = html("a", "", ...children);
  element.href = href;
  return element;
}

const stillMilliseconds = 1500;

// Returns a test of whether the pointer is at work in a list, which must not be
// put in another order just before a click.
export function pointedAt(list) {
  let last = -Infinity;
  for (const type of ["pointermove", "pointerdown"]) list.addEventListener(type, () => { last = performance.now(); });
  for (const type of ["pointerleave", "click"]) list.addEventListener(type, () => { last = -Infinity; });
  return () => performance.now() - last < stillMilliseconds;
}
