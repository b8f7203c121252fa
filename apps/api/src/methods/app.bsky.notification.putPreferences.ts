import type { AppBskyNotificationPutPreferences as Lexicon } from '@atproto/api'
import { setPriority } from '@skyweir/bsky'
import { ownerMethod } from '../method.ts'

export default ownerMethod<Lexicon.InputSchema>(
  'app.bsky.notification.putPreferences',
  ({ priority }, { db, viewer }) => setPriority(db, viewer, priority),
)
