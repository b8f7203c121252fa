import type { AppBskyFeedDefs } from '@atproto/api'
import { formatDatetime } from '@skyweir/protocol'
import { sortTime } from '../hydration/actors.ts'
import type { FeedItem } from '../hydration/hydrate.ts'
import type { State } from '../hydration/state.ts'
import { authorOf, embedParts, isKind, type Records } from '../records.ts'
import { blockedPost, postOrPlaceholder, postView } from './post.ts'
import { basicProfile } from './profile.ts'

const parentOf = (state: State, uri: string | undefined) =>
  uri ? state.posts.get(uri)?.record.reply?.parent.uri : undefined

/** Whether an item belongs in a timeline, list or custom feed. The viewer's blocks and mutes keep it out. */
export function suitsViewer(state: State, { post, repost }: FeedItem): boolean {
  const parent = parentOf(state, post)
  const { quoted } = embedParts(state.posts.get(post)?.record.embed)
  return !(
    [post, repost, parent, parentOf(state, parent)].some((uri) => uri && state.isBlocked(authorOf(uri))) ||
    [post, repost].some((uri) => uri && state.isMuted(authorOf(uri))) ||
    (repost && state.relation(authorOf(repost)).mute?.reposts) ||
    (quoted && isKind(quoted, 'post') && state.relation(authorOf(post)).mute?.quotes)
  )
}

/**
 * Whether an item belongs in an author's feed. A muted author's own feed is shown, since the viewer asked for
 * it.
 */
export function suitsVisitor(state: State, { post, repost = post }: FeedItem): boolean {
  return (
    !state.isBlocked(authorOf(post)) && (!state.isMuted(authorOf(post)) || state.isMuted(authorOf(repost)))
  )
}

/**
 * Whether all of this post's ancestors are among `items`, and not just as reposts. Always true of a repost or
 * pin.
 */
export function isWholeThread(
  state: State,
  { post, repost, isPinned }: FeedItem,
  items: FeedItem[],
): boolean {
  if (repost || isPinned) return true
  const unseen = new Set(items.filter((item) => !item.repost).map((item) => item.post))
  for (let uri: string | undefined = post; uri; uri = parentOf(state, uri)) {
    if (!unseen.delete(uri) || !state.posts.get(uri)) return false
  }
  return true
}

export function feedPost(state: State, item: FeedItem): AppBskyFeedDefs.FeedViewPost | undefined {
  const reason = item.isPinned ? { $type: 'app.bsky.feed.defs#reasonPin' } : repostReason(state, item)
  const post = reason || !item.repost ? postView(state, item.post) : undefined
  return post && { post, reason, reply: replyRef(state, item.post) }
}

/** Checks that the record really is a repost of this post, since a feed generator may name any record. */
function repostReason(state: State, { post, repost: uri }: FeedItem): AppBskyFeedDefs.FeedViewPost['reason'] {
  const repost = uri && isKind(uri, 'repost') ? state.plain.get(uri) : undefined
  const by =
    repost &&
    (repost.value as Records['repost']).subject.uri === post &&
    basicProfile(state, authorOf(repost.uri))
  if (!by) return undefined
  const indexedAt = formatDatetime(sortTime(repost.value, repost.indexedAt))
  return { $type: 'app.bsky.feed.defs#reasonRepost', by, uri, cid: repost.cid, indexedAt }
}

function replyRef(state: State, uri: string): AppBskyFeedDefs.ReplyRef | undefined {
  const post = state.posts.get(uri)
  if (!post?.record.reply || post.breaksThreadgate) return undefined
  const { root, parent } = post.record.reply
  const shown = (target: string, isBlocked: boolean) => {
    const view = postOrPlaceholder(state, target)
    return isBlocked && 'record' in view ? blockedPost(state, target) : view
  }
  const above = state.posts.get(parent.uri)?.record.reply
  const parentView = shown(parent.uri, state.authorsAreBlocked(uri, parent.uri))
  return {
    root: shown(
      root.uri,
      state.authorsAreBlocked(uri, root.uri) ||
        state.authorsAreBlocked(parent.uri, state.isTakenDown(parent.uri) ? root.uri : above?.root.uri),
    ),
    parent: parentView,
    grandparentAuthor:
      above && 'record' in parentView ? basicProfile(state, authorOf(above.parent.uri)) : undefined,
  }
}
