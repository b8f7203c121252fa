import type { AppBskyFeedDefs } from '@atproto/api'
import { formatDatetime, formatRecordUri } from '@skyweir/protocol'
import { type Hydration, parentAuthor } from '../hydrate.ts'
import type { FeedItem } from '../skeleton/author-feed.ts'
import { notFoundPost, postView } from './post.ts'
import { basicProfile } from './profile.ts'

type Reason = AppBskyFeedDefs.FeedViewPost['reason']

export function feedPost(
  state: Hydration,
  uri: string,
  reason?: Reason,
): AppBskyFeedDefs.FeedViewPost | undefined {
  const post = postView(state, uri)
  return post && { post, reply: replyRef(state, uri), reason }
}

export function repostReason(state: Hydration, did: string, { isRepost, rkey, sortAt }: FeedItem): Reason {
  const actor = state.actors.get(did)
  if (!isRepost || !actor) return undefined
  return {
    $type: 'app.bsky.feed.defs#reasonRepost',
    by: basicProfile(actor),
    uri: formatRecordUri({ did, collection: 'app.bsky.feed.repost', rkey }),
    indexedAt: formatDatetime(sortAt),
  }
}

function replyRef(state: Hydration, uri: string): AppBskyFeedDefs.ReplyRef | undefined {
  const reply = state.posts.get(uri)?.record.reply
  if (!reply) return undefined
  const maybePost = (uri: string) => {
    const post = postView(state, uri)
    return post ? ({ $type: 'app.bsky.feed.defs#postView', ...post } as const) : notFoundPost(uri)
  }
  const parent = state.posts.get(reply.parent.uri)
  const grandparent = parent && state.actors.get(parentAuthor(parent) ?? '')
  return {
    root: maybePost(reply.root.uri),
    parent: maybePost(reply.parent.uri),
    grandparentAuthor: grandparent && basicProfile(grandparent),
  }
}
