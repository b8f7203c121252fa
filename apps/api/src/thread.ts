import { hydrate, type ThreadShape, ThreadTree, threadOf, visibleNode, type Wants } from '@skyweir/bsky'
import type { Call } from './method.ts'

/** Undefined if the anchor cannot be shown. It, or the post above the thread's top, is then fetched for next time. */
export async function loadThread(
  { db, state, misses }: Call,
  anchor: string,
  shape: ThreadShape,
  alsoWant?: Promise<Wants>,
) {
  const [around, more] = await Promise.all([threadOf(db, anchor, shape), alsoWant])
  const uris = [anchor, ...around, ...(more?.posts ?? [])]
  await hydrate(state, { ...more, posts: uris, inThread: true })
  const node = visibleNode(state, anchor)
  const tree = node && new ThreadTree(state, node, uris)
  const top = tree ? tree.ancestors(shape.above).at(-1)?.uri : anchor
  if (top && !state.posts.get(top)) misses.note([top])
  return tree
}
