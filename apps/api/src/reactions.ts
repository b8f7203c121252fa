import { edgesTo, hydrate, profile } from '@skyweir/bsky'
import { type Database, recordSubject } from '@skyweir/store'
import { pageRequest, withDids } from './params.ts'

/** A page of those who liked or reposted a record, each with their profile. */
export async function reactionsTo(
  db: Database,
  kind: 'like' | 'repost',
  params: { uri: string; limit: number; cursor?: string },
) {
  const page = pageRequest(params)
  const subject = recordSubject((await withDids(db, [params.uri]))[0])
  const { items, cursor } = subject
    ? await edgesTo(db, kind, subject, page)
    : { items: [], cursor: undefined }
  const { actors } = await hydrate(db, { dids: items.map((item) => item.did) })
  const reactions = items.flatMap((item) => {
    const actor = actors.get(item.did)
    return actor ? [{ ...item, actor: profile(actor) }] : []
  })
  return { reactions, cursor }
}
