/** Shortens a text and replaces what Postgres's `text` refuses. Use it only where the exact text does not matter. */
export function storableText(text: string, maxLength: number): string {
  return text.slice(0, maxLength).toWellFormed().replaceAll('\0', '\ufffd')
}
