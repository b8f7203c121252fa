import type { AppBskyNotificationGetUnreadCount as Lexicon } from '@atproto/api'
import { countNotices, readNotificationState } from '@skyweir/bsky'
import { XrpcError } from '../errors.ts'
import { viewerMethod } from '../method.ts'

export default viewerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.notification.getUnreadCount',
  async (params, { db, viewer, parts }) => {
    if (params.seenAt) throw new XrpcError('InvalidRequest', 'The seenAt parameter is unsupported')
    return {
      count: await countNotices(db, viewer, (await readNotificationState(parts.primary, viewer)).seenAt),
    }
  },
)
