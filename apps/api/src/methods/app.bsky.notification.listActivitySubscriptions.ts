import type { AppBskyNotificationListActivitySubscriptions as Lexicon } from '@atproto/api'
import { hydrate, subscriptionsOf } from '@skyweir/bsky'
import { ownerMethod } from '../method.ts'
import { fillPage } from '../pages/fill.ts'
import { unblockedProfiles } from '../pages/profiles.ts'

export default ownerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.notification.listActivitySubscriptions',
  async (params, { db, state, viewer }) => {
    const [subscriptions, cursor] = await fillPage(
      params,
      (page) => subscriptionsOf(db, viewer, page),
      async (items) => {
        await hydrate(state, { detailed: items.map(({ did }) => did) })
        return unblockedProfiles(state, items)
      },
    )
    return { subscriptions, cursor }
  },
)
