import { type Fields, isMap } from '@skyweir/protocol'

const MAX_DOCUMENT_BRACKETS = 500

/**
 * Undefined for anything but a JSON object. The limit on brackets bounds nesting, which protects code that
 * recurses.
 */
export function parseObject(text: string, maxBrackets = MAX_DOCUMENT_BRACKETS): Fields | undefined {
  try {
    // Each bracket needs another to close it, so a short text need not be counted.
    const isTooDeep =
      text.length > 2 * maxBrackets && text.split(/[[{]/, maxBrackets + 1).length > maxBrackets
    const value: unknown = isTooDeep ? undefined : JSON.parse(text)
    return isMap(value) ? value : undefined
  } catch {
    return undefined
  }
}
