import type { AppBskyNotificationListNotifications as Lexicon } from '@atproto/api'
import { formatDatetime, XrpcError } from '@skyweir/protocol'
import { hydrate } from '../hydration/hydrate.ts'
import { fillPage } from '../pages/fill.ts'
import { readNotificationState } from '../private/preferences.ts'
import { authorOf } from '../records.ts'
import { noticesOf } from '../skeleton/notifications.ts'
import { hideableReplies, notificationView, packOf } from '../views/notification.ts'
import { viewerMethod } from '../xrpc/method.ts'

export default viewerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.notification.listNotifications',
  async (params, { db, state, viewer, primary }) => {
    if (params.seenAt) throw new XrpcError('InvalidRequest', 'The seenAt parameter is unsupported')
    const stored = await readNotificationState(primary, viewer)
    const { reasons, priority = stored.priority } = params
    let { seenAt } = stored
    let unreadFrom = seenAt === null ? Number.POSITIVE_INFINITY : seenAt + 1
    const [notifications, cursor] = await fillPage(
      params,
      (page) => noticesOf(db, viewer, { channels: stored.channels, reasons, priority }, page),
      async (notices) => {
        // If the viewer has never called `updateSeen`, only the newest notification is unread.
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
