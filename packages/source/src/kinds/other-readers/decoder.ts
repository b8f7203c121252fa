import { MAX_OPS, Refusal, tidAt } from '@skyweir/protocol'
import { z } from 'zod'
import { announcementOf, type DecodedEntry, readWrites } from '../../decoding/decoded-entry.ts'
import { arrivalPosition } from '../../decoding/entry.ts'
import { action, did, parseJson, readContent } from '../../decoding/json.ts'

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
 * Another reader's entry has the fields `type`, `seq`, and `data` as JSON. It has no rev, so one is made from the
 * entry's id, which sorts among real revs by time.
 */
export function decodeFields(decoded: DecodedEntry): void {
  const { entry } = decoded
  const fields: Record<string, string | undefined> | null = JSON.parse(entry.payload.toString())
  if (fields === null) {
    throw new Refusal(
      'trimmed',
      `entry ${entry.id} was deleted while it was pending; is something using MAXLEN?`,
    )
  }
  const { type, data, seq = '' } = fields
  if (type === undefined) throw new Refusal('malformed', 'the entry has neither "frame" nor "type"')
  if (/^\d{1,15}$/.test(seq)) decoded.seq = Number(seq)
  if (type !== 'commit' && type !== 'identity' && type !== 'account') return
  decoded.type = `#${type}`
  const position = arrivalPosition(entry)

  if (type === 'commit') {
    const { repo, ops } = parse(commit, data)
    const rev = tidAt(position.time, position.seq)
    decoded.did = repo
    decoded.ops = ops
    decoded.peek = (index) => ops[index]?.record
    decoded.readEvent = () => ({
      kind: type,
      did: repo,
      position,
      rev,
      link: null,
      writes: readWrites(decoded, ops, readContent),
    })
  } else if (type === 'account') {
    const { did, active, status = null } = parse(account, data)
    decoded.did = did
    decoded.readEvent = () => ({ kind: type, did, position, active, status })
  } else {
    const { did, handle } = parse(identity, data)
    decoded.announces = announcementOf(handle)
    decoded.did = did
    decoded.readEvent = () => ({ kind: type, did, position })
  }
}

function parse<T>(schema: z.ZodType<T>, data: string | undefined): T {
  if (data === undefined) throw new Refusal('malformed', '"data" is missing, or is not UTF-8')
  return parseJson(schema, data, '"data"')
}
