// A thread as the official app reads it: a list of posts, each with its depth.
import type { AppBskyUnspeccedDefs, AppBskyUnspeccedGetPostThreadV2 } from '@atproto/api'
import type { State } from '../hydration/state.ts'
import { authorOf } from '../records.ts'
import { isHidden } from './gates.ts'
import { accountLabels } from './labels.ts'
import { blockedAuthor, postView } from './post.ts'
import type { Node, ThreadTree } from './thread-tree.ts'

type Item = Omit<AppBskyUnspeccedGetPostThreadV2.ThreadItem, '$type'>

export interface FlatOptions {
  above: number
  below: number
  /** The most replies shown under each post. Direct replies to the anchor are not limited. */
  branchingFactor: number
  sort: string
  /** The root, and the root author's chain of replies to themselves: see `authorsThread`. */
  line: string[] | undefined
}

/** In the `top` order, a reply's score is multiplied by this if the thread's author has liked it. */
const AUTHORS_LIKE = 1.45

const placeholder = (uri: string, depth: number, kind: string, more?: object): Item => ({
  uri,
  depth,
  value: { $type: `app.bsky.unspecced.defs#threadItem${kind}`, ...more },
})

export const missingItem = (uri: string, depth = 0) => placeholder(uri, depth, 'NotFound')
const blockedItem = (state: State, uri: string, depth: number) =>
  placeholder(uri, depth, 'Blocked', { author: blockedAuthor(state, uri) })

/** Whether the caller is signed out, and the post's author has the `!no-unauthenticated` label. */
function needsSignIn(state: State, uri: string): boolean {
  return !state.viewer && accountLabels(state, authorOf(uri)).some(({ val }) => val === '!no-unauthenticated')
}

function postItem(
  state: State,
  uri: string,
  depth: number,
  flags: Partial<AppBskyUnspeccedDefs.ThreadItemPost>,
): Item {
  if (needsSignIn(state, uri)) return placeholder(uri, depth, 'NoUnauthenticated')
  const defaults = {
    moreParents: false,
    moreReplies: 0,
    opThread: false,
    hiddenByThreadgate: false,
    mutedByViewer: false,
  }
  return placeholder(uri, depth, 'Post', { post: postView(state, uri), ...defaults, ...flags })
}

/** A post's replies. `isAside` marks those that go behind "show more replies". */
function repliesTo(tree: ThreadTree, parent: Node) {
  const { state } = tree
  return tree
    .repliesTo(parent)
    .filter(({ uri }) => !state.isBlocked(authorOf(uri)) && !needsSignIn(state, uri))
    .map(({ uri, post }) => {
      const hiddenByThreadgate = state.viewer !== authorOf(uri) && isHidden(state, uri, post)
      const mutedByViewer = state.isMuted(authorOf(uri))
      // People used to bookmark a post by replying with just a pin.
      const isAside = hiddenByThreadgate || mutedByViewer || post.record.text.trim() === '📌'
      return { uri, post, hiddenByThreadgate, mutedByViewer, isAside }
    })
}

/** Sorts by group number, lowest first, and within a group by `sort`. */
function inGroups<Reply extends Node>(
  replies: Reply[],
  groupOf: (reply: Reply) => number,
  sort: string,
): Reply[] {
  const score = ({ post }: Node) =>
    sort === 'top' ? Math.log(3 + post.likes) * (post.rootAuthorLike ? AUTHORS_LIKE : 1) : 0
  const age = sort === 'oldest' ? 1 : -1
  return replies.sort(
    (a, b) => groupOf(a) - groupOf(b) || score(b) - score(a) || age * (a.post.sortAt - b.post.sortAt),
  )
}

const firstOf = (...tests: unknown[]) => [...tests, true].findIndex(Boolean)

export function flatThread(
  tree: ThreadTree,
  options: FlatOptions,
): { thread: Item[]; hasOtherReplies: boolean } {
  const { state, anchor } = tree
  const { below, branchingFactor, line } = options
  if (state.isBlocked(authorOf(anchor.uri)))
    return { thread: [blockedItem(state, anchor.uri, 0)], hasOtherReplies: false }
  const isByAuthor = (uri: string) => authorOf(uri) === authorOf(tree.root)
  const placeOf = (uri: string, isUnbroken: boolean) => {
    const index = line?.indexOf(uri)
    if (index === undefined) return { opThread: isUnbroken }
    return index < 0
      ? { opThread: false }
      : { opThread: true, opThreadPostIndex: index + 1, opThreadPostCount: line?.length }
  }

  const thread: Item[] = []
  const ancestors = tree.ancestors(options.above).reverse()
  let isUnbroken = true
  for (const [index, { uri, node, isCutOff }] of ancestors.entries()) {
    const depth = index - ancestors.length
    const isShown = node && !isCutOff && !state.isBlocked(authorOf(uri))
    isUnbroken &&= Boolean(isShown) && isByAuthor(uri)
    const moreParents = index === 0 && node?.post.record.reply !== undefined
    if (isShown) thread.push(postItem(state, uri, depth, { moreParents, ...placeOf(uri, isUnbroken) }))
    else thread.push(node ? blockedItem(state, uri, depth) : missingItem(uri, depth))
  }
  isUnbroken &&= isByAuthor(anchor.uri)
  thread.push(postItem(state, anchor.uri, 0, placeOf(anchor.uri, isUnbroken)))
  if (below === 0 || anchor.post.breaksThreadgate || needsSignIn(state, anchor.uri))
    return { thread, hasOtherReplies: false }

  const groupOf = ({ uri }: Node) =>
    firstOf(
      line?.includes(uri),
      isByAuthor(uri),
      authorOf(uri) === state.viewer,
      state.relation(authorOf(uri)).following,
    )
  const descend = (parent: Node, depth: number, isUnbroken: boolean) => {
    const replies = inGroups(
      repliesTo(tree, parent).filter(({ isAside }) => !isAside),
      groupOf,
      options.sort,
    )
    for (const reply of depth === 1 ? replies : replies.slice(0, branchingFactor)) {
      const continues = isUnbroken && isByAuthor(reply.uri)
      const moreReplies = Math.max(reply.post.replies - (depth < below ? branchingFactor : 0), 0)
      thread.push(postItem(state, reply.uri, depth, { moreReplies, ...placeOf(reply.uri, continues) }))
      if (depth < below) descend(reply, depth + 1, continues)
    }
  }
  descend(anchor, 1, isUnbroken)
  return { thread, hasOtherReplies: repliesTo(tree, anchor).some(({ isAside }) => isAside) }
}

/** The anchor's direct replies that `flatThread` leaves out. Hidden replies come before muted ones. */
export function otherReplies(tree: ThreadTree): Item[] {
  const { state, anchor } = tree
  if (state.isBlocked(authorOf(anchor.uri))) return []
  const replies = repliesTo(tree, anchor).filter(({ isAside }) => isAside)
  const groupOf = ({ uri, hiddenByThreadgate, mutedByViewer }: (typeof replies)[number]) =>
    firstOf(
      authorOf(uri) === authorOf(tree.root),
      authorOf(uri) === state.viewer,
      !hiddenByThreadgate && !mutedByViewer,
      !mutedByViewer,
    )
  return inGroups(replies, groupOf, 'newest').map(({ uri, hiddenByThreadgate, mutedByViewer }) =>
    postItem(state, uri, 1, { hiddenByThreadgate, mutedByViewer }),
  )
}
