import { type Fields, isMap, MAX_FRAME_BYTES } from '@skyweir/protocol'

/**
 * The fields of a JSON message. A message that cannot be parsed has none, and a worker later makes a dead letter of
 * it.
 */
export function peek(frame: Buffer): Fields {
  try {
    const json: unknown = frame.length <= MAX_FRAME_BYTES && JSON.parse(frame.toString())
    return isMap(json) ? json : {}
  } catch {
    return {}
  }
}

export function wholeNumber(value: unknown): number | undefined {
  return typeof value === 'number' && Number.isSafeInteger(value) && value >= 0 ? value : undefined
}
