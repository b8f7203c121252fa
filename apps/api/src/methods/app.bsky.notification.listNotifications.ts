import type { AppBskyNotificationListNotifications as Lexicon } from '@atproto/api'
import {
  authorOf,
  hideableReplies,
  hydrate,
  noticesOf,
  notificationView,
  packOf,
  readNotificationState,
} from '@skyweir/bsky'
import { formatDatetime } from '@skyweir/protocol'
import { XrpcError } from '../errors.ts'
import { viewerMethod } from '../method.ts'
import { fillPage } from '../pages/fill.ts'

export default viewerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.notification.listNotifications',
  async (params, { db, state, viewer, parts }) => {
    if (params.seenAt) throw new XrpcError('InvalidRequest', 'The seenAt parameter is unsupported')
    const stored = await readNotificationState(parts.primary, viewer)
    const { reasons, priority = stored.priority } = params
    let { seenAt } = stored
    let unreadFrom = seenAt === null ? Number.POSITIVE_INFINITY : seenAt + 1
    const [notifications, cursor] = await fillPage(
      params,
      (page) => noticesOf(db, viewer, { channels: stored.channels, reasons, priority }, page),
      async (notices) => {
        // For someone who has never looked, only the newest is unread.
        if (seenAt === null && !params.cursor && notices[0]) {
          seenAt = notices[0].sortAt
          unreadFrom = seenAt
        }
        const uris = notices.map(({ uri }) => uri)
        await hydrate(state, { plain: uris, profiles: uris.map(authorOf), posts: hideableReplies(notices) })
        await hydrate(state, { described: notices.flatMap((notice) => packOf(state, notice) ?? []) })
        return notices.map((notice) => notificationView(state, notice, notice.sortAt < unreadFrom))
      },
    )
    return { notifications, cursor, priority, seenAt: seenAt === null ? undefined : formatDatetime(seenAt) }
  },
)
