import { MAX_OPS, Refusal, tidAt } from '@skyweir/protocol'
import { z } from 'zod'
import { action, did, parseJson, readContent } from './json.ts'
import { announcing, arrivalPosition, type DecodedEntry, readWrites } from './opened.ts'

const op = z.object({
  action,
  path: z.string(),
  cid: z.unknown().optional(),
  record: z.unknown().optional(),
})
const commit = z.object({ repo: did, ops: z.array(op).max(MAX_OPS) })
const identity = z.object({ did, handle: z.unknown().optional() })
const account = z.object({ did, active: z.boolean(), status: z.string().nullish() })

/**
 * Fills in `opened` from another reader's entry, whose fields are `type`, `seq` and `data` as JSON. There is
 * no rev, so one is made from the entry's id: it sorts with real revs by time. Throws a `Refusal`.
 */
export function openFields(opened: DecodedEntry): void {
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
  const position = arrivalPosition(entry)

  if (type === 'commit') {
    const { repo, ops } = parse(commit, data)
    const rev = tidAt(position.time, position.seq)
    opened.did = repo
    opened.ops = ops
    opened.peek = (index) => ops[index]?.record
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
    const { did, handle } = parse(identity, data)
    opened.announces = announcing(handle)
    opened.did = did
    opened.readEvent = () => ({ kind: type, did, position })
  }
}

function parse<T>(schema: z.ZodType<T>, data: string | undefined): T {
  if (data === undefined) throw new Refusal('malformed', '"data" is missing, or is not UTF-8')
  return parseJson(schema, data, '"data"')
}
