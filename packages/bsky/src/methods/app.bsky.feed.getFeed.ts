import type { AppBskyFeedGetFeed as Lexicon } from '@atproto/api'
import { BadToken } from '@skyweir/protocol'
import { hydrate } from '../hydration/hydrate.ts'
import { feedPost, suitsViewer } from '../views/feed.ts'
import { findGenerator, GET_SKELETON } from '../xrpc/feed-generator.ts'
import { method } from '../xrpc/method.ts'

export default {
  ...method<Lexicon.QueryParams, Lexicon.OutputSchema>('app.bsky.feed.getFeed', async (params, call) => {
    const { state, onwardTo } = call
    const { view, origin } = await findGenerator(call, params.feed)
    if (onwardTo && onwardTo !== view.did && onwardTo !== `${view.did}#bsky_fg`) {
      throw new BadToken('BadJwtAudience', `the token's "aud" must be ${view.did}`)
    }
    // A short page is not topped up with a second request, since a generator may count every item it returns
    // as seen.
    const { feed, cursor, reqId, ...extras } = await call.generators.ask(origin, {
      ...params,
      feed: view.uri,
    })
    const items = feed.slice(0, params.limit).map(({ post, reason, feedContext }) => ({
      post,
      repost:
        reason?.$type === 'app.bsky.feed.defs#skeletonReasonRepost' && 'repost' in reason
          ? reason.repost
          : undefined,
      isPinned: reason?.$type === 'app.bsky.feed.defs#skeletonReasonPin',
      feedContext,
    }))
    await hydrate(state, { feed: items })
    return {
      // A generator may add fields of its own for the clients that know it.
      ...extras,
      feed: items.flatMap((item) => {
        const shown = suitsViewer(state, item) && feedPost(state, item)
        return shown ? [{ ...shown, feedContext: item.feedContext, reqId }] : []
      }),
      // An empty page or a repeated cursor ends the feed. Otherwise a client could page for ever.
      cursor: feed.length > 0 && cursor !== params.cursor ? cursor : undefined,
    }
  }),
  callsOnward: GET_SKELETON,
}
