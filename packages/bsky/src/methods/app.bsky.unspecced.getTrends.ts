import type { AppBskyUnspeccedGetTrends as Lexicon } from '@atproto/api'
import { formatDatetime } from '@skyweir/protocol'
import { hydrate } from '../hydration/hydrate.ts'
import { isWelcome } from '../pages/suggested.ts'
import { basicProfile } from '../views/profile.ts'
import { method } from '../xrpc/method.ts'

/** A trend shows this many of its newest authors, less any that the viewer may not see. */
const FACES = 5

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.unspecced.getTrends',
  async ({ limit }, call) => {
    const { state } = call
    const trends = (await call.trends()).slice(0, limit)
    await hydrate(state, { profiles: trends.flatMap(({ authors }) => authors.slice(0, FACES)) })
    return {
      trends: trends.map(({ tag, link, posts, startedAt, authors }) => ({
        topic: `#${tag}`,
        displayName: `#${tag}`,
        link,
        startedAt: formatDatetime(startedAt),
        postCount: posts,
        actors: authors
          .slice(0, FACES)
          .flatMap((did) => (isWelcome(state, did) && basicProfile(state, did)) || []),
      })),
    }
  },
)
