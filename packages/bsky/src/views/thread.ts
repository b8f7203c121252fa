import type { $Typed, AppBskyFeedDefs } from '@atproto/api'
import type { Hydration } from '../hydrate.ts'
import type { ThreadSkeleton } from '../skeleton/thread.ts'
import { notFoundPost, postView } from './post.ts'

type ThreadView = $Typed<AppBskyFeedDefs.ThreadViewPost>

const $type = 'app.bsky.feed.defs#threadViewPost'

export function threadView(
  state: Hydration,
  skeleton: ThreadSkeleton,
  uri: string,
  depth: number,
): ThreadView | undefined {
  const thread = withReplies(state, skeleton, uri, depth)
  return thread && { ...thread, parent: parentView(state, skeleton.ancestors, 0) }
}

/** At the depth asked for, `replies` is left out rather than empty: there may be some. */
function withReplies(
  state: Hydration,
  skeleton: ThreadSkeleton,
  uri: string,
  depth: number,
): ThreadView | undefined {
  const post = postView(state, uri)
  if (!post || depth === 0) return post && { $type, post }
  const replies = skeleton.replies.get(uri) ?? []
  return {
    $type,
    post,
    replies: replies.flatMap((reply) => withReplies(state, skeleton, reply, depth - 1) ?? []),
  }
}

function parentView(state: Hydration, ancestors: string[], index: number): ThreadView['parent'] {
  const uri = ancestors[index]
  if (uri === undefined) return undefined
  const post = postView(state, uri)
  return post ? { $type, post, parent: parentView(state, ancestors, index + 1) } : notFoundPost(uri)
}
