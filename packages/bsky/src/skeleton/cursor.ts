// Cursors: Skyweir's own, and those that a client still holds from the AppView that it used before.
import { isValidTid } from '@atproto/syntax'
import { parseDatetime, tidToMs } from '@skyweir/protocol'
import { lowestTie, type SortKey } from './page.ts'

const OWN = /^(-?\d{1,15})_(\d{1,15})_([\w~.:/-]{0,900})$/
/** Bluesky's format, `time__key`: the last item's time in milliseconds, and its CID or DID. */
const TIME_AND_KEY = /^(-?\d{1,15})__([\w.:%-]+)$/
const MILLISECONDS = /^1\d{12}$/
const OFFSET = /^\d{1,9}$/
/** The characters that any other AppView's cursor may have: keys, numbers, base64 and separators. */
const OPAQUE = /^[\w~.:=+/,|%-]+$/

/** Beyond the last item of any list, whether it is in order of time or is a ranking. */
const END: SortKey = { sortAt: -999_999_999_999_999, tie: 999_999_999_999_999, rkey: '' }

export function formatCursor({ sortAt, tie, rkey }: SortKey): string {
  return `${sortAt}_${tie}_${rkey}`
}

/** Undefined if the text does not look like any AppView's cursor. */
export function parseCursor(cursor: string): SortKey | undefined {
  const [, sortAt, tie, rkey] = OWN.exec(cursor) ?? []
  return rkey === undefined ? parseForeign(cursor) : { sortAt: Number(sortAt), tie: Number(tie), rkey }
}

/**
 * Reads another AppView's cursor. A cursor with a time or an offset carries on from there. Any other ends the
 * list, since starting again would repeat items. That includes the old `time::cid`, which Bluesky's AppView
 * also answers with an empty page.
 */
function parseForeign(cursor: string): SortKey | undefined {
  const [, ms, key] = TIME_AND_KEY.exec(cursor) ?? []
  if (key) return { sortAt: Number(ms), tie: key.startsWith('did:') ? 0 : lowestTie(key), rkey: '' }
  const time = timeOf(cursor)
  if (time !== undefined) return { sortAt: time, tie: 0, rkey: '' }
  if (OFFSET.test(cursor)) return { ...END, tie: Number(cursor) }
  return OPAQUE.test(cursor) ? END : undefined
}

function timeOf(cursor: string): number | undefined {
  if (MILLISECONDS.test(cursor)) return Number(cursor)
  return isValidTid(cursor) ? tidToMs(cursor) : parseDatetime(cursor)
}
