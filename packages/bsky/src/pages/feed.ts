import { type FeedItem, type HydrationRequest, hydrate } from '../hydration/hydrate.ts'
import type { State } from '../hydration/state.ts'
import { feedPost } from '../views/feed.ts'
import { fillPage, type Paging, type Skeleton } from './fill.ts'

export async function feedPage(
  state: State,
  paging: Paging,
  skeleton: Skeleton<FeedItem>,
  isShown: (item: FeedItem, items: FeedItem[]) => boolean,
  alsoLoad?: (items: FeedItem[]) => HydrationRequest,
) {
  const [feed, cursor] = await fillPage(paging, skeleton, async (items) => {
    await hydrate(state, { feed: items, ...alsoLoad?.(items) })
    return items.map((item) => isShown(item, items) && feedPost(state, item))
  })
  return { feed, cursor }
}
