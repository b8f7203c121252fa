import type { AppBskyNotificationListNotifications as Lexicon } from '@atproto/api'
import { authorOf, hydrate, noticesOf, notificationView, packOf, readNotificationState } from '@skyweir/bsky'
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
    const [notifications, cursor] = await fillPage(
      params,
      (page) => noticesOf(db, viewer, { reasons, priority }, page),
      async (notices, page) => {
        // For someone who has never looked, only the newest is unread.
        if (!page.after) seenAt ??= notices[0]?.sortAt ?? null
        const uris = notices.map(({ uri }) => uri)
        const replies = notices.filter(({ reason }) => reason === 'reply').map(({ uri }) => uri)
        await hydrate(state, { plain: uris, profiles: uris.map(authorOf), posts: replies })
        await hydrate(state, { described: notices.flatMap((notice) => packOf(state, notice) ?? []) })
        return notices.map((notice) => notificationView(state, notice, seenAt))
      },
    )
    return { notifications, cursor, priority, seenAt: seenAt === null ? undefined : formatDatetime(seenAt) }
  },
)
