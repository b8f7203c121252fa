// What Bluesky's records point at, and so what has to be fetched in order to show them.
import {
  isDid,
  isMap,
  parseRecordUri,
  type RecordPath,
  type RecordUri,
  type RecordValue,
} from '@skyweir/protocol'
import { NSID } from './records.ts'

/** The collections whose records are shown where another names them. */
const SHOWN: string[] = [NSID.post, NSID.generator, NSID.list, NSID.starterPack, NSID.labeler]

/**
 * For each collection, its reference fields and the collections they may point at. `*` is every array
 * element.
 */
const FIELDS = new Map<string, Record<string, string[]>>([
  [NSID.like, { 'subject.uri': [NSID.post, NSID.generator, NSID.labeler] }],
  [NSID.repost, { 'subject.uri': [NSID.post] }],
  [
    NSID.post,
    {
      'reply.parent.uri': [NSID.post],
      'reply.root.uri': [NSID.post],
      'embed.record.uri': SHOWN,
      'embed.record.record.uri': SHOWN,
    },
  ],
  [NSID.threadgate, { 'allow.*.list': [NSID.list] }],
  [NSID.starterPack, { list: [NSID.list], 'feeds.*.uri': [NSID.generator] }],
  [NSID.listBlock, { subject: [NSID.list] }],
])

/** Only this many elements of an array are read. No valid threadgate or starter pack has more. */
const MAX_ELEMENTS = 5

const PATHS = new Map(
  [...FIELDS].map(([nsid, fields]) => [
    nsid,
    Object.entries(fields).map(([path, targets]) => ({ path: path.split('.'), targets })),
  ]),
)

export function profileOf(did: string): RecordUri {
  return { did, collection: NSID.profile, rkey: 'self' }
}

/** The paths at which a post's gates would be. Empty for any other record. */
export function gatesOf({ collection, rkey }: RecordPath): RecordPath[] {
  return collection === NSID.post
    ? [NSID.postgate, NSID.threadgate].map((gate) => ({ collection: gate, rkey }))
    : []
}

/** The records that a record's views and rules need. The record need not be valid. */
export function referencesOf(collection: string, record: RecordValue): RecordUri[] {
  if (collection === NSID.follow) return isDid(record.subject) ? [profileOf(record.subject)] : []
  return (PATHS.get(collection) ?? []).flatMap(({ path, targets }) =>
    valuesAt(record, path).flatMap((value) => {
      const target = parseRecordUri(value)
      return target && targets.includes(target.collection) && isFetchedWhenMissing(target) ? [target] : []
    }),
  )
}

/** Whether a record at this path is ever fetched when it is missing. */
export function isFetchedWhenMissing({ collection, rkey }: RecordPath): boolean {
  if (collection === NSID.profile || collection === NSID.labeler) return rkey === 'self'
  return SHOWN.includes(collection) || collection === NSID.threadgate || collection === NSID.postgate
}

function valuesAt(value: unknown, path: string[], depth = 0): unknown[] {
  const key = path[depth]
  if (key === undefined) return [value]
  if (key !== '*') return isMap(value) ? valuesAt(value[key], path, depth + 1) : []
  const elements = Array.isArray(value) ? value.slice(0, MAX_ELEMENTS) : []
  return elements.flatMap((element) => valuesAt(element, path, depth + 1))
}
