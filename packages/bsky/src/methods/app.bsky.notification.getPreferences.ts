import type { AppBskyNotificationGetPreferences as Lexicon } from '@atproto/api'
import { readNotificationState } from '../private/preferences.ts'
import { ownerMethod } from '../xrpc/method.ts'

export default ownerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.notification.getPreferences',
  async (_params, { db, viewer }) => ({ preferences: (await readNotificationState(db, viewer)).channels }),
)
