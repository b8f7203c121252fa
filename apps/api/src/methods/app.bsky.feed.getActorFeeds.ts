import type { AppBskyFeedGetActorFeeds as Lexicon } from '@atproto/api'
import { createdBy, generatorView } from '@skyweir/bsky'
import { method } from '../method.ts'
import { describedPage } from '../pages/described.ts'
import { requireDid } from '../params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.feed.getActorFeeds',
  async (params, { db, state }) => {
    const did = await requireDid(db, params.actor)
    const [feeds, cursor] = await describedPage(
      state,
      params,
      (page) => createdBy(db, did, 'generator', page),
      generatorView,
    )
    return { feeds, cursor }
  },
)
