import { isDid, isMap, parseRecordUri, type RecordUri, type RecordValue } from '@skyweir/protocol'

const POST = 'app.bsky.feed.post'
const PROFILE = 'app.bsky.actor.profile'

/** Where each collection points at a post. */
const POST_PATHS = new Map([
  ['app.bsky.feed.like', [['subject', 'uri']]],
  ['app.bsky.feed.repost', [['subject', 'uri']]],
  [
    POST,
    [
      ['reply', 'parent', 'uri'],
      ['reply', 'root', 'uri'],
      ['embed', 'record', 'uri'],
      ['embed', 'record', 'record', 'uri'],
    ],
  ],
])

export function profileOf(did: string): RecordUri {
  return { did, collection: PROFILE, rkey: 'self' }
}

/** The posts and profiles that a record's views need. The record need not be valid. */
export function referencesOf(collection: string, record: RecordValue): RecordUri[] {
  if (collection === 'app.bsky.graph.follow') return isDid(record.subject) ? [profileOf(record.subject)] : []
  return (POST_PATHS.get(collection) ?? []).flatMap((path) => {
    const target = parseRecordUri(
      path.reduce<unknown>((value, key) => (isMap(value) ? value[key] : undefined), record),
    )
    return target?.collection === POST ? [target] : []
  })
}

export function isHydratable({ collection, rkey }: RecordUri): boolean {
  return collection === POST || (collection === PROFILE && rkey === 'self')
}
