import type { AppBskyFeedGetAuthorFeed as Lexicon } from '@atproto/api'
import { authorFeed, feedPost, hydrate, repostReason } from '@skyweir/bsky'
import { type Account, type Database, postSubject } from '@skyweir/store'
import { method } from '../method.ts'
import { pageRequest, requireActor } from '../params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema, 'limit' | 'filter'>(
  'app.bsky.feed.getAuthorFeed',
  async (params, db) => {
    const page = pageRequest(params)
    const author = await requireActor(db, params.actor)
    const [{ items, cursor }, pinned] = await Promise.all([
      authorFeed(db, author, params.filter, page),
      params.includePins && !page.after ? pinnedBy(db, author) : ([] as string[]),
    ])
    const uris = [...pinned, ...items.map((item) => item.uri)]
    const state = await hydrate(db, { dids: [author.did], uris, withReplyRefs: true })
    const feed = [
      ...pinned.map((uri) => feedPost(state, uri, { $type: 'app.bsky.feed.defs#reasonPin' })),
      ...items
        .filter(({ uri }) => !pinned.includes(uri))
        .map((item) => feedPost(state, item.uri, repostReason(state, author.did, item))),
    ]
    return { feed: feed.filter((item) => item !== undefined), cursor }
  },
)

/** Only an account's own post can be pinned. */
async function pinnedBy(db: Database, { did }: Account): Promise<string[]> {
  const uri = (await hydrate(db, { dids: [did] })).actors.get(did)?.profile?.pinnedPost?.uri
  return uri && postSubject(uri)?.did === did ? [uri] : []
}
