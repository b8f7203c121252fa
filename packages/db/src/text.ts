/** For notes about an event, where the exact text does not matter and `text` must accept it. */
export function storableText(text: string, maxLength: number): string {
  return text.slice(0, maxLength).toWellFormed().replaceAll('\0', '\ufffd')
}
