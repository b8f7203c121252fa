import { z } from 'zod'
import { announcementOf, type DecodedEntry } from '../../decoding/decoded-entry.ts'
import { arrivalPosition } from '../../decoding/entry.ts'
import { action, check, decodeOp, did, opFields, parseJson } from '../../decoding/json.ts'

const WHAT = 'the event'

const envelope = z.looseObject({ type: z.string() })
const record = z.object({ ...opFields, did, action, live: z.boolean().optional() })
const identity = z.object({
  did,
  handle: z.unknown().optional(),
  is_active: z.boolean(),
  status: z.string().nullish(),
})

/** Tap's events have no time, and their ids are only for acknowledging them, so they are ordered by their arrival. */
export function decodeTap(decoded: DecodedEntry): void {
  const event = parseJson(envelope, decoded.entry.payload, WHAT)
  const position = arrivalPosition(decoded.entry)
  if (event.type === 'record') {
    const op = check(record, event.record, WHAT)
    decodeOp(decoded, op.did, position, op)
  } else if (event.type === 'identity') {
    const { did, handle, is_active: active, status } = check(identity, event.identity, WHAT)
    Object.assign(decoded, { type: '#account', did, announces: announcementOf(handle) })
    decoded.readEvent = () => ({
      kind: 'account',
      did,
      position,
      active,
      status: (!active && status) || null,
    })
  }
}
