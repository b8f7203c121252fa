import { z } from 'zod'
import { action, check, did, openOp, opFields, parseJson } from './json.ts'
import { announcing, arrivalPosition, type DecodedEntry } from './opened.ts'

const WHAT = 'the event'

const envelope = z.looseObject({ type: z.string() })
const record = z.object({ ...opFields, did, action, live: z.boolean().optional() })
const identity = z.object({
  did,
  handle: z.unknown().optional(),
  is_active: z.boolean(),
  status: z.string().nullish(),
})

/** Fills in `opened` from an event of Tap's. It has no time, and its id is only a name to acknowledge it by. */
export function openTap(opened: DecodedEntry): void {
  const event = parseJson(envelope, opened.entry.payload, WHAT)
  const position = arrivalPosition(opened.entry)
  if (event.type === 'record') {
    const op = check(record, event.record, WHAT)
    openOp(opened, op.did, position, op)
  } else if (event.type === 'identity') {
    const { did, handle, is_active: active, status } = check(identity, event.identity, WHAT)
    Object.assign(opened, { type: '#account', did, announces: announcing(handle) })
    opened.readEvent = () => ({ kind: 'account', did, position, active, status: (!active && status) || null })
  }
}
