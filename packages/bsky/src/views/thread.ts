import type { $Typed, AppBskyFeedDefs } from '@atproto/api'
import { authorOf, uriOf } from '../records.ts'
import { blockedPost, notFoundPost, postView } from './post.ts'
import type { Node, ThreadTree } from './thread-tree.ts'

type Item = NonNullable<AppBskyFeedDefs.ThreadViewPost['parent']>

/** A thread as nested posts. */
export function nestedThread(tree: ThreadTree, { above, below }: { above: number; below: number }): Item {
  const { state, anchor } = tree
  const parent = tree.ancestors(above).reduceRight<Item | undefined>((parent, { uri, node, isCutOff }) => {
    if (isCutOff) return blockedPost(state, uri)
    return node ? item(tree, node, 0, parent) : notFoundPost(uri)
  }, undefined)
  return item(tree, anchor, anchor.post.breaksThreadgate ? 0 : below, parent)
}

/** At the depth limit `replies` is undefined, since an empty array would say that there are none. */
function item(tree: ThreadTree, node: Node, below: number, parent?: Item): Item {
  const { state, root } = tree
  const post = !state.isBlocked(authorOf(node.uri)) && postView(state, node.uri)
  if (!post) return blockedPost(state, node.uri)
  const like = node.post.rootAuthorLike
  const view: $Typed<AppBskyFeedDefs.ThreadViewPost> = {
    $type: 'app.bsky.feed.defs#threadViewPost',
    post,
    parent,
    replies: below > 0 ? tree.repliesTo(node).map((reply) => item(tree, reply, below - 1)) : undefined,
    threadContext: { rootAuthorLike: like ? uriOf(authorOf(root), 'like', like) : undefined },
  }
  return view
}
