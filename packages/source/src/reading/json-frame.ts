import { type Fields, isMap, MAX_FRAME_BYTES } from '@skyweir/protocol'

/** A message's fields. One that cannot be read has none here, and goes on to a worker, which says why. */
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
