import { isDid, isMap, parseRecordUri, type RecordUri, type RecordValue } from '@skyweir/protocol'
import { NSID } from './records.ts'

/** Where each collection points at a post. */
const POST_PATHS = new Map<string, string[][]>([
  [NSID.like, [['subject', 'uri']]],
  [NSID.repost, [['subject', 'uri']]],
  [
    NSID.post,
    [
      ['reply', 'parent', 'uri'],
      ['reply', 'root', 'uri'],
      ['embed', 'record', 'uri'],
      ['embed', 'record', 'record', 'uri'],
    ],
  ],
])

export function profileOf(did: string): RecordUri {
  return { did, collection: NSID.profile, rkey: 'self' }
}

/** The posts and profiles that a record's views need. The record need not be valid. */
export function referencesOf(collection: string, record: RecordValue): RecordUri[] {
  if (collection === NSID.follow) return isDid(record.subject) ? [profileOf(record.subject)] : []
  return (POST_PATHS.get(collection) ?? []).flatMap((path) => {
    const target = parseRecordUri(
      path.reduce<unknown>((value, key) => (isMap(value) ? value[key] : undefined), record),
    )
    return target?.collection === NSID.post ? [target] : []
  })
}

export function isHydratable({ collection, rkey }: RecordUri): boolean {
  return collection === NSID.post || (collection === NSID.profile && rkey === 'self')
}
