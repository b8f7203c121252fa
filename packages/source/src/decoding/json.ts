// What the sources that send JSON have in common. None of them sends a proof.
import { isUtf8 } from 'node:buffer'
import { isValidTid } from '@atproto/syntax'
import {
  type Action,
  assertNotFuture,
  assertSize,
  cidOf,
  decodeRecord,
  encodeRecord,
  formatCid,
  isDid,
  isRecordCid,
  MAX_FRAME_BYTES,
  type Position,
  Refusal,
} from '@skyweir/protocol'
import type { RecordWrite } from '@skyweir/store'
import { z } from 'zod'
import { type DecodedEntry, readWrites } from './decoded-entry.ts'

/** A limit on `[` and `{`. Without it, a few megabytes of brackets would parse into far more memory than that. */
const MAX_CONTAINERS = 200_000

export const did = z.string().refine(isDid, 'must be a DID')
export const action = z.enum(['create', 'update', 'delete'])

/** The fields of one op, as Jetstream and Tap both name them. */
export const opFields = {
  rev: z.string().refine(isValidTid, 'must be a TID'),
  collection: z.string(),
  rkey: z.string(),
  cid: z.unknown().optional(),
  record: z.unknown().optional(),
}

interface Op {
  action: Action
  cid?: unknown
  record?: unknown
}

/** Parses untrusted JSON, or throws a `Refusal`. `what` names the text in its message: "the event". */
export function parseJson<T>(schema: z.ZodType<T>, given: string | Buffer, what: string): T {
  assertSize(what, Buffer.byteLength(given), MAX_FRAME_BYTES)
  if (typeof given !== 'string' && !isUtf8(given)) throw new Refusal('malformed', `${what} is not UTF-8`)
  const text = given.toString()
  if (text.length > MAX_CONTAINERS && text.split(/[[{]/, MAX_CONTAINERS + 1).length > MAX_CONTAINERS) {
    throw new Refusal('oversize', `${what} has over ${MAX_CONTAINERS} brackets`)
  }
  try {
    return check(schema, JSON.parse(text), what)
  } catch (error) {
    throw error instanceof Refusal ? error : Refusal.from(error, 'malformed', what)
  }
}

export function check<T>(schema: z.ZodType<T>, json: unknown, what: string): T {
  const { data, error } = schema.safeParse(json)
  const issue = error?.issues[0]
  if (issue) throw Refusal.from(`${issue.path.join('.')}: ${issue.message}`, 'malformed', what)
  return data as T
}

/** Fills in `decoded` as a commit of one op. */
export function decodeOp(
  decoded: DecodedEntry,
  did: string,
  position: Position,
  op: Op & { rev: string; collection: string; rkey: string; live?: boolean | undefined },
): void {
  const ops = [{ ...op, path: `${op.collection}/${op.rkey}` }]
  Object.assign(decoded, { type: '#commit', did, ops, peek: () => op.record })
  decoded.readEvent = () => {
    assertNotFuture(op.rev)
    return {
      kind: 'commit',
      did,
      position,
      rev: op.rev,
      link: null,
      isPast: op.live === false,
      writes: readWrites(decoded, ops, readContent),
    }
  }
}

export function readContent({ action, cid, record }: Op): RecordWrite['content'] {
  if (action === 'delete') return null
  if (record === undefined || record === null) throw new Refusal('bad-record', `the ${action} has no record`)
  const block = encodeRecord(record)
  const hashed = formatCid(cidOf(block))
  // The source's CID is kept even if it is not this hash. Conversion to JSON may have changed the record, and other
  // records refer to it by its real CID.
  const given = isRecordCid(cid) ? cid : hashed
  return { cid: given, value: decodeRecord(block), cidIsHash: given === hashed }
}
