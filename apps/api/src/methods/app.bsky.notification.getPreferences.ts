import type { AppBskyNotificationGetPreferences as Lexicon } from '@atproto/api'
import { readNotificationState } from '@skyweir/bsky'
import { ownerMethod } from '../method.ts'

export default ownerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.notification.getPreferences',
  async (_params, { db, viewer }) => ({ preferences: (await readNotificationState(db, viewer)).channels }),
)
