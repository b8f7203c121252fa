import type { AppBskyNotificationGetUnreadCount as Lexicon } from '@atproto/api'
import { XrpcError } from '@skyweir/protocol'
import { readNotificationState } from '../private/preferences.ts'
import { countUnread } from '../unread.ts'
import { viewerMethod } from '../xrpc/method.ts'

export default viewerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.notification.getUnreadCount',
  async (params, call) => {
    if (params.seenAt) throw new XrpcError('InvalidRequest', 'The seenAt parameter is unsupported')
    const { channels, priority, seenAt } = await readNotificationState(call.primary, call.viewer)
    return { count: await countUnread(call, { channels, priority: params.priority ?? priority }, seenAt) }
  },
)
