import { parseRecordUri } from '@skyweir/protocol'
import { type HydrationRequest, hydrate } from '../hydration/hydrate.ts'
import type { Miss } from '../miss.ts'
import { type ThreadShape, type ThreadSkeleton, threadOf } from '../skeleton/thread.ts'
import { ThreadTree, visibleNode } from '../views/thread-tree.ts'
import type { Call } from './method.ts'

/** The most ancestors and reply levels that are fetched for one call, whatever depth the call asks for. */
const MAX_FETCHED = { above: 100, below: 10 }

/**
 * Undefined if the anchor cannot be shown. `alsoLoad` adds to what is hydrated, and runs again after each
 * fetch.
 */
export async function loadThread(
  call: Call,
  anchor: string,
  shape: ThreadShape,
  alsoLoad?: () => Promise<HydrationRequest>,
) {
  const { state, misses } = call
  const read = () => Promise.all([threadOf(call.db, anchor, shape), alsoLoad?.()])
  let [thread, more] = await read()
  while (await misses.fetch(missesOf(anchor, shape, thread))) [thread, more] = await read()
  const uris = [anchor, ...thread.uris, ...(more?.posts ?? [])]
  await hydrate(state, { ...more, posts: uris, inThread: true })
  const node = visibleNode(state, anchor)
  return node && new ThreadTree(state, node, uris)
}

function missesOf(uri: string, { above, below }: ThreadShape, { gap }: ThreadSkeleton): Miss[] {
  const misses: Miss[] = []
  const [anchor, missing] = [parseRecordUri(uri), parseRecordUri(gap?.uri)]
  if (gap && missing)
    misses.push({ kind: 'record', ...missing, parents: Math.min(above - gap.height, MAX_FETCHED.above) })
  if (anchor && below > 0 && gap?.height !== 0)
    misses.push({ kind: 'replies', ...anchor, depth: Math.min(below, MAX_FETCHED.below) })
  return misses
}
