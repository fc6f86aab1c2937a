// Strings only ever become text nodes or attribute values here, so nothing that a peer says can become markup.

type Attributes = Record<string, string | number>
type Child = Node | string

export function set<T extends Element> (element: T, attributes: Attributes): T {
  for (const [name, value] of Object.entries(attributes)) {
    if (element.getAttribute(name) !== String(value)) element.setAttribute(name, String(value))
  }
  return element
}

export function html<K extends keyof HTMLElementTagNameMap> (tag: K, attributes: Attributes = {}, ...children: Child[]): HTMLElementTagNameMap[K] {
  const element = set(document.createElement(tag), attributes)
  element.append(...children)
  return element
}

export function svg<K extends keyof SVGElementTagNameMap> (tag: K, attributes: Attributes = {}, ...children: Child[]): SVGElementTagNameMap[K] {
  const element = set(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes)
  element.append(...children)
  return element
}

export function byId<T extends Element = HTMLElement> (id: string): T {
  const element = document.querySelector<T>(`#${id}`)
  if (element === null) throw new Error(`The page has no #${id}`)
  return element
}

/** Leaves unchanged text alone, so that a selection survives the next refresh. */
export function setText (element: Element, text: string): void {
  if (element.textContent !== text) element.textContent = text
}

/** As many children as asked for. Those that were there stay, so that a selection survives the next refresh. */
function resized (parent: Element, count: number, make: () => Element): Element[] {
  while (parent.children.length > count) parent.lastElementChild?.remove()
  while (parent.children.length < count) parent.append(make())
  return [...parent.children]
}

export function fillList (list: Element, items: Array<{ className: string, text: string }>): void {
  resized(list, items.length, () => html('li')).forEach((item, at) => setText(set(item, { class: items[at].className }), items[at].text))
}

export type Column<Row> = [className: string, text: (row: Row) => string]

export function fillTable<Row> (body: Element, rows: Row[], columns: Array<Column<Row>>, attributesOf: (row: Row) => Attributes): void {
  resized(body, rows.length, () => html('tr', {}, ...columns.map(([className]) => html('td', { class: className })))).forEach((line, at) => {
    set(line, attributesOf(rows[at]))
    columns.forEach(([, text], column) => setText(line.children[column], text(rows[at])))
  })
}
