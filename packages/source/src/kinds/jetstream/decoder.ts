import { isMap, parseDatetime } from '@skyweir/protocol'
import { z } from 'zod'
import { announcementOf, type DecodedEntry } from '../../decoding/decoded-entry.ts'
import { arrivalOf } from '../../decoding/entry.ts'
import { action, check, decodeOp, did, opFields, parseJson } from '../../decoding/json.ts'

const WHAT = 'the event'
const KINDS = new Set(['commit', 'account', 'identity', 'sync'])

const envelope = z.looseObject({ payload: z.looseObject({ $type: z.string() }).optional() })
const v1 = z.looseObject({ did, time_us: z.int(), kind: z.string() })
const v2 = z.looseObject({ did, seq: z.int(), time: z.string() })
const commit = z.object({ ...opFields, operation: action })
const account = z.object({ active: z.boolean(), status: z.string().nullish(), time: z.string().optional() })

/** Decodes a message of either version. Only v2's has a `payload`. */
export function decodeJetstream(decoded: DecodedEntry): void {
  const { entry } = decoded
  const event = read(parseJson(envelope, entry.payload, WHAT))
  if (!event) return
  const { did, kind, seq, body } = event
  const at = (time: number | undefined) => ({
    epoch: entry.epoch,
    seq,
    time: Math.min(time ?? Infinity, arrivalOf(entry)),
  })
  Object.assign(decoded, { type: `#${kind}`, did, seq })
  if (kind === 'commit') {
    const op = check(commit, body, WHAT)
    decodeOp(decoded, did, at(event.time), { ...op, action: op.operation })
  } else if (kind === 'account') {
    const { active, status = null, time } = check(account, body, WHAT)
    // The event's own time comes before Jetstream's, since a relay gives that time for the same event.
    decoded.readEvent = () => ({
      kind: 'account',
      did,
      position: at(parseDatetime(time) ?? event.time),
      active,
      status,
    })
  } else {
    if (kind === 'sync') decoded.replacesRepo = true
    else decoded.announces = announcementOf(isMap(body) && body.handle)
    decoded.readEvent = () => ({ kind: 'identity', did, position: at(event.time) })
  }
}

/** The parts that both versions have. Undefined for a type of event that is not known. */
function read(message: z.infer<typeof envelope>) {
  if (!message.payload) {
    const { did, kind, time_us, [kind]: body } = check(v1, message, WHAT)
    return KINDS.has(kind) ? { did, kind, seq: time_us, time: Math.floor(time_us / 1000), body } : undefined
  }
  const kind = message.payload.$type.replace(/^.*#/, '')
  if (!KINDS.has(kind)) return undefined
  const event = check(v2, message.payload, WHAT)
  return {
    did: event.did,
    kind,
    seq: event.seq,
    time: parseDatetime(event.time),
    body: kind === 'commit' ? event : event[kind],
  }
}
