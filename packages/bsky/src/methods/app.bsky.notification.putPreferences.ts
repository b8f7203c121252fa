import type { AppBskyNotificationPutPreferences as Lexicon } from '@atproto/api'
import { setPriority } from '../private/preferences.ts'
import { ownerMethod } from '../xrpc/method.ts'

export default ownerMethod<Lexicon.InputSchema>(
  'app.bsky.notification.putPreferences',
  ({ priority }, { db, viewer }) => setPriority(db, viewer, priority),
)
