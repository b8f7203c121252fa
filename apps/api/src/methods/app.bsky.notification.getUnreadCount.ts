import type { AppBskyNotificationGetUnreadCount as Lexicon } from '@atproto/api'
import { countUnread, readNotificationState } from '@skyweir/bsky'
import { XrpcError } from '../errors.ts'
import { viewerMethod } from '../method.ts'

export default viewerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.notification.getUnreadCount',
  async (params, call) => {
    if (params.seenAt) throw new XrpcError('InvalidRequest', 'The seenAt parameter is unsupported')
    const { channels, priority, seenAt } = await readNotificationState(call.parts.primary, call.viewer)
    return { count: await countUnread(call, { channels, priority: params.priority ?? priority }, seenAt) }
  },
)
