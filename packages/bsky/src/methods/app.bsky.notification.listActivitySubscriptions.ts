import type { AppBskyNotificationListActivitySubscriptions as Lexicon } from '@atproto/api'
import { hydrate } from '../hydration/hydrate.ts'
import { fillPage } from '../pages/fill.ts'
import { unblockedProfiles } from '../pages/profiles.ts'
import { subscriptionsOf } from '../private/subscriptions.ts'
import { ownerMethod } from '../xrpc/method.ts'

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
