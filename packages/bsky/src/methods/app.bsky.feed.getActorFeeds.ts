import type { AppBskyFeedGetActorFeeds as Lexicon } from '@atproto/api'
import { describedPage } from '../pages/described.ts'
import { NSID } from '../records.ts'
import { createdBy } from '../skeleton/lists.ts'
import { generatorView } from '../views/described.ts'
import { method } from '../xrpc/method.ts'
import { requireDid } from '../xrpc/params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.feed.getActorFeeds',
  async (params, call) => {
    const { state } = call
    const did = await requireDid(call, params.actor)
    await call.misses.fetchAll([{ kind: 'collection', did, collection: NSID.generator }])
    const [feeds, cursor] = await describedPage(
      state,
      params,
      (page) => createdBy(call.db, did, 'generator', page),
      generatorView,
    )
    return { feeds, cursor }
  },
)
