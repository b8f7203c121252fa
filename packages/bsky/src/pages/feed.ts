import { type FeedItem, hydrate, type Wants } from '../hydration/hydrate.ts'
import type { State } from '../hydration/state.ts'
import { feedPost } from '../views/feed.ts'
import { fillPage, type Paging, type Skeleton } from './fill.ts'

export async function feedPage(
  state: State,
  paging: Paging,
  skeleton: Skeleton<FeedItem>,
  isShown: (item: FeedItem, items: FeedItem[]) => boolean,
  alsoWant?: (items: FeedItem[]) => Wants,
) {
  const [feed, cursor] = await fillPage(paging, skeleton, async (items) => {
    await hydrate(state, { feed: items, ...alsoWant?.(items) })
    return items.map((item) => isShown(item, items) && feedPost(state, item))
  })
  return { feed, cursor }
}
