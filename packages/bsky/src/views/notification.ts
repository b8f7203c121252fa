import type { AppBskyNotificationListNotifications as Lexicon } from '@atproto/api'
import { formatDatetime, type RecordValue, recordCid } from '@skyweir/protocol'
import type { State } from '../hydration/state.ts'
import { authorOf, isKind, type Records } from '../records.ts'
import type { Notice } from '../skeleton/notifications.ts'
import { basicStarterPack } from './described.ts'
import { isHidden, rootOf } from './gates.ts'
import { recordLabels } from './labels.ts'
import { profile } from './profile.ts'

const DELETED: RecordValue = { $type: 'app.bsky.notification.defs#recordDeleted' }
const WITHDRAWN = { value: DELETED, cid: recordCid(DELETED) }
const HELD_FOR_REVIEW = new Set(['reply', 'quote', 'mention', 'like', 'follow'])

/** The starter pack that a follow came by. */
export function packOf(state: State, { uri, reason }: Notice): string | undefined {
  const via =
    reason === 'follow' ? (state.plain.get(uri)?.value as Records['follow'] | undefined)?.via?.uri : undefined
  return via && isKind(via, 'starterPack') ? via : undefined
}

/** Undefined where its author is blocked or muted, or it is a reply that the viewer has hidden. */
export function notificationView(
  state: State,
  notice: Notice,
  seenAt: number | null,
): Lexicon.Notification | undefined {
  const { uri, reason, subject, sortAt } = notice
  const did = authorOf(uri)
  const author = !state.isBlocked(did) && !state.isMuted(did) && profile(state, did)
  const stored = state.plain.get(uri) ?? (isKind(uri, 'verification') ? WITHDRAWN : undefined)
  const reply = reason === 'reply' ? state.posts.get(uri) : undefined
  if (
    !author ||
    !stored ||
    (HELD_FOR_REVIEW.has(reason) && state.awaitsReview(uri)) ||
    (reply && authorOf(rootOf(uri, reply)) === state.viewer && isHidden(state, uri, reply))
  )
    return undefined
  const { cid, value: record } = stored
  const pack = packOf(state, notice)
  return {
    uri,
    cid,
    author,
    reason,
    reasonSubject: subject,
    record,
    starterPack: pack ? basicStarterPack(state, pack) : undefined,
    isRead: seenAt === null || seenAt > sortAt,
    indexedAt: formatDatetime(sortAt),
    labels:
      isKind(uri, 'post') || isKind(uri, 'profile')
        ? recordLabels(state, uri, { cid, record })
        : state.labels(uri),
  }
}
