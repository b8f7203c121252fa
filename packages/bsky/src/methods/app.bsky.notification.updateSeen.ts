import type { AppBskyNotificationUpdateSeen as Lexicon } from '@atproto/api'
import { parseDatetime, XrpcError } from '@skyweir/protocol'
import { markSeen } from '../private/preferences.ts'
import { ownerMethod } from '../xrpc/method.ts'

export default ownerMethod<Lexicon.InputSchema>(
  'app.bsky.notification.updateSeen',
  async ({ seenAt }, { db, viewer }) => {
    const at = parseDatetime(seenAt)
    if (at === undefined)
      throw new XrpcError('InvalidRequest', 'Input/seenAt must be a datetime such as 2026-01-31T12:00:00Z')
    await markSeen(db, viewer, at)
  },
)
