import {
  assertSize,
  cidOf,
  decodeRecord,
  encodeRecord,
  formatCid,
  isDid,
  isRecordCid,
  MAX_FRAME_BYTES,
  MAX_OPS,
  Refusal,
  tidAt,
} from '@skyweir/protocol'
import type { RecordWrite } from '@skyweir/store'
import { z } from 'zod'
import { arrivalOf, type Opened, readWrites } from './opened.ts'

const did = z.string().refine(isDid, 'must be a DID')
const op = z.object({
  action: z.enum(['create', 'update', 'delete']),
  path: z.string(),
  cid: z.unknown().optional(),
  record: z.unknown().optional(),
})
const commit = z.object({ repo: did, ops: z.array(op).max(MAX_OPS) })
const identity = z.object({ did })
const account = z.object({ did, active: z.boolean(), status: z.string().nullish() })
/** Bounds the memory that parsing takes, which a few megabytes of brackets would not. */
const MAX_CONTAINERS = 200_000

/**
 * Fills in `opened` from another reader's entry, whose fields are `type`, `seq` and `data` as JSON. There is
 * no rev, so one is made from the entry's id: it sorts with real revs by time. Throws a `Refusal`.
 */
export function openFields(opened: Opened): void {
  const { entry } = opened
  const fields: Record<string, string | undefined> | null = JSON.parse(entry.payload.toString())
  if (fields === null) {
    throw new Refusal(
      'trimmed',
      `entry ${entry.id} was deleted while it was pending; is something using MAXLEN?`,
    )
  }
  const { type, data, seq = '' } = fields
  if (type === undefined) throw new Refusal('malformed', 'the entry has neither "frame" nor "type"')
  if (/^\d{1,15}$/.test(seq)) opened.seq = Number(seq)
  if (type !== 'commit' && type !== 'identity' && type !== 'account') return
  opened.type = `#${type}`
  const position = { epoch: null, seq: Number(entry.id.split('-')[1]), time: arrivalOf(entry) }

  if (type === 'commit') {
    const { repo, ops } = parse(commit, data)
    const rev = tidAt(position.time, position.seq)
    opened.did = repo
    opened.ops = ops
    opened.readEvent = () => ({
      kind: type,
      did: repo,
      position,
      rev,
      link: null,
      writes: readWrites(opened, ops, readContent),
    })
  } else if (type === 'account') {
    const { did, active, status = null } = parse(account, data)
    opened.did = did
    opened.readEvent = () => ({ kind: type, did, position, active, status })
  } else {
    const { did } = parse(identity, data)
    opened.did = did
    opened.readEvent = () => ({ kind: type, did, position })
  }
}

function parse<T>(schema: z.ZodType<T>, data: string | undefined): T {
  if (data === undefined) throw new Refusal('malformed', '"data" is missing, or is not UTF-8')
  assertSize('"data"', Buffer.byteLength(data), MAX_FRAME_BYTES)
  if (data.split(/[[{]/, MAX_CONTAINERS + 1).length > MAX_CONTAINERS) {
    throw new Refusal('oversize', `"data" has over ${MAX_CONTAINERS} brackets`)
  }
  try {
    return schema.parse(JSON.parse(data))
  } catch (error) {
    const [issue] = error instanceof z.ZodError ? error.issues : []
    throw Refusal.from(issue ? `${issue.path.join('.')}: ${issue.message}` : error, 'malformed', '"data"')
  }
}

function readContent({ action, cid, record }: z.infer<typeof op>): RecordWrite['content'] {
  if (action === 'delete') return null
  if (record === undefined || record === null) throw new Refusal('bad-record', `the ${action} has no record`)
  const block = encodeRecord(record)
  const hashed = formatCid(cidOf(block))
  // The record may have been changed on its way into JSON, and others refer to it by the CID it really has.
  const given = isRecordCid(cid) ? cid : hashed
  return { cid: given, value: decodeRecord(block), cidIsHash: given === hashed }
}
