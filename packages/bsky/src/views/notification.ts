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

/** For a follow notification, the starter pack through which the follow was made. */
export function packOf(state: State, { uri, reason }: Notice): string | undefined {
  const via =
    reason === 'follow' ? (state.plain.get(uri)?.value as Records['follow'] | undefined)?.via?.uri : undefined
  return via && isKind(via, 'starterPack') ? via : undefined
}

/** The replies that `isNoticeShown` needs loaded as posts. */
export function hideableReplies(notices: Notice[]): string[] {
  return notices.filter(({ mayBeHidden }) => mayBeHidden).map(({ uri }) => uri)
}

/**
 * False if the author is inactive, blocked or muted, a label or takedown applies, or the viewer hid the
 * reply.
 */
export function isNoticeShown(state: State, { uri, reason }: Notice): boolean {
  const did = authorOf(uri)
  const reply = reason === 'reply' ? state.posts.get(uri) : undefined
  return !(
    !state.actor(did) ||
    state.isBlocked(did) ||
    state.isMuted(did) ||
    // A verification that is taken down is still shown, without its record, like a deleted verification.
    (state.isTakenDown(uri) && !isKind(uri, 'verification')) ||
    (HELD_FOR_REVIEW.has(reason) && state.awaitsReview(uri)) ||
    (reply && authorOf(rootOf(uri, reply)) === state.viewer && isHidden(state, uri, reply))
  )
}

export function notificationView(
  state: State,
  notice: Notice,
  isRead: boolean,
): Lexicon.Notification | undefined {
  const { uri, reason, subject, sortAt } = notice
  const author = isNoticeShown(state, notice) && profile(state, authorOf(uri))
  const stored = state.plain.get(uri) ?? (isKind(uri, 'verification') ? WITHDRAWN : undefined)
  if (!author || !stored) return undefined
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
    isRead,
    indexedAt: formatDatetime(sortAt),
    labels:
      isKind(uri, 'post') || isKind(uri, 'profile')
        ? recordLabels(state, uri, { cid, record })
        : state.labels(uri),
  }
}
