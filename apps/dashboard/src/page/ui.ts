// The building blocks of the panels. A string put into an `html` template is shown as text, never as markup.
import htm from 'htm'
import { type ComponentChildren, h, type VNode } from 'preact'

export const html = (htm as unknown as typeof htm.default).bind(h) as (
  strings: TemplateStringsArray,
  ...values: unknown[]
) => VNode

export type Tone = 'ok' | 'warning' | 'critical' | 'notice'

const NUMBERS = new Intl.NumberFormat('en', { maximumFractionDigits: 1 })

export function number(value: number): string {
  return NUMBERS.format(value >= 100 ? Math.round(value) : value)
}

export function duration(seconds: number | null): string {
  if (seconds === null) return '–'
  if (seconds < 120) return `${number(seconds)} s`
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${number(seconds / 3600)} h`
}

export function time(at: Date | string): string {
  return new Date(at).toLocaleString(undefined, { dateStyle: 'short', timeStyle: 'medium' })
}

export function badge(tone: Tone, text: string): VNode {
  return html`<span class="badge ${tone}">${text}</span>`
}

/** Renders text between backticks as code. */
export function prose(text: string): ComponentChildren {
  return text.split('`').map((part, index) => (index % 2 ? html`<code>${part}</code>` : part))
}

export function card(title: string, ...content: ComponentChildren[]): VNode {
  return html`<section class="card" aria-label=${title}><h2>${title}</h2>${content}</section>`
}

export function meter(label: string, value: number, max: number): VNode {
  return html`<progress aria-label=${label} value=${value} max=${max || 1}></progress>`
}

/** A heading that begins with `#` marks a column of numbers. A row's first cell is also its key. */
export function table(
  name: string,
  headings: string[],
  rows: [key: string | number, ...cells: ComponentChildren[]][],
  ifEmpty: string,
): VNode {
  if (rows.length === 0) return html`<p class="quiet">${prose(ifEmpty)}</p>`
  const classOf = (column: number) => (headings[column]?.startsWith('#') ? 'number' : undefined)
  return html`<div class="scroll" role="group" aria-label=${name} tabindex="0"><table>
    <thead><tr>${headings.map((heading, column) => html`<th scope="col" class=${classOf(column)}>${heading.replace('#', '')}</th>`)}</tr></thead>
    <tbody>${rows.map((row) => html`<tr key=${row[0]}>${row.map((cell, column) => html`<td class=${classOf(column)}>${cell}</td>`)}</tr>`)}</tbody>
  </table></div>`
}

export function button(text: string, label: string, onClick: () => unknown): VNode {
  return html`<button type="button" aria-label=${`${text} ${label}`.trim()} onClick=${onClick}>${text}</button>`
}

/** Gives the form's fields to `submit`, which may then reset it. */
export function form(
  submit: (fields: FormData, element: HTMLFormElement) => unknown,
  ...content: ComponentChildren[]
): VNode {
  const onSubmit = (event: SubmitEvent) => {
    event.preventDefault()
    const element = event.currentTarget as HTMLFormElement
    submit(new FormData(element), element)
  }
  return html`<form onSubmit=${onSubmit}>${content}</form>`
}
