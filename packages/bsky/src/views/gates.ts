// What threadgates and postgates mean for a view: who may reply or quote, and what is hidden or detached.
import type { AppBskyFeedDefs } from '@atproto/api'
import type { Post } from '../hydration/posts.ts'
import type { State } from '../hydration/state.ts'
import { authorOf, facetsOf, forbidsQuotes, gateOf, replyRules } from '../records.ts'
import { basicList } from './viewer.ts'

export function rootOf(uri: string, { record }: Post): string {
  return record.reply?.root.uri ?? uri
}

/** The gate of the thread that a post is in. */
export function threadgateView(state: State, uri: string): AppBskyFeedDefs.ThreadgateView | undefined {
  const post = state.posts.get(uri)
  const gateUri = post
    ? post.rootIsGated && gateOf(rootOf(uri, post), 'threadgate')
    : gateOf(uri, 'threadgate')
  const gate = gateUri && state.visible('threadgate', gateUri)
  if (!gate) return undefined
  return {
    uri: gateUri,
    cid: gate.cid,
    record: gate.record,
    lists: replyRules(gate.record).lists.flatMap((list) => basicList(state, list) ?? []),
  }
}

function threadgateOf(state: State, uri: string, post: Post) {
  return post.rootIsGated
    ? state.record('threadgate', gateOf(rootOf(uri, post), 'threadgate'))?.record
    : undefined
}

/** Whether the thread's author has hidden this reply. */
export function isHidden(state: State, uri: string, post: Post): boolean {
  return threadgateOf(state, uri, post)?.hiddenReplies?.includes(uri) ?? false
}

/** Whether the viewer is barred from replying. Undefined if the thread has no gate. */
export function replyDisabled(state: State, viewer: string, uri: string, post: Post): boolean | undefined {
  if (post.breaksThreadgate) return true
  const gate = threadgateOf(state, uri, post)
  if (!gate) return undefined
  const root = rootOf(uri, post)
  const rules = replyRules(gate)
  const { following, followedBy } = state.relation(authorOf(root))
  const rootRecord = state.posts.get(root)?.record
  return !(
    !rules.closed ||
    viewer === authorOf(root) ||
    (rules.mentioned && rootRecord && facetsOf(rootRecord, 'mention').includes(viewer)) ||
    (rules.followers && following) ||
    (rules.following && followedBy) ||
    rules.lists.some((list) => state.described.get(list)?.hasViewer)
  )
}

function postgateOf(state: State, uri: string) {
  return state.posts.get(uri)?.isGated ? state.record('postgate', gateOf(uri, 'postgate'))?.record : undefined
}

export function embeddingDisabled(state: State, uri: string): boolean {
  const gate = postgateOf(state, uri)
  return gate !== undefined && state.viewer !== authorOf(uri) && forbidsQuotes(gate)
}

/** Whether the quoted post's author has detached it from the quoting post. */
export function isDetached(state: State, quoted: string, quoting: string): boolean {
  return postgateOf(state, quoted)?.detachedEmbeddingUris?.includes(quoting) ?? false
}

/** Whether a quote is counted and listed for the quoted post. The SQL function `unlisted_quotes` must agree. */
export function isListedQuote(state: State, quoted: string, quoting: string): boolean {
  return !state.posts.get(quoting)?.breaksPostgate && !isDetached(state, quoted, quoting)
}
