// The unread count. It reads the same pages as the list and applies the same rules, but builds no views.
import { hydrate } from './hydration/hydrate.ts'
import { State } from './hydration/state.ts'
import type { Reading, Viewer } from './reading.ts'
import { authorOf } from './records.ts'
import { type Notice, type NoticeFilter, noticesOf } from './skeleton/notifications.ts'
import type { SortKey } from './skeleton/page.ts'
import { hideableReplies, isNoticeShown } from './views/notification.ts'

const MAX_UNREAD = 1000
const MAX_PAGES = 5

type SignedReading = Reading & { viewer: Viewer }

/** Counts the notifications after `seenAt`. If `seenAt` is null, only the newest is unread. */
export async function countUnread(
  { db, viewer, site, labelers }: SignedReading,
  filter: NoticeFilter,
  seenAt: number | null,
): Promise<number> {
  async function* pages(limit: number, from?: number) {
    let after: SortKey | undefined
    for (let turned = 0; turned === 0 || (after && turned < MAX_PAGES); turned++) {
      const { items, next } = await noticesOf(db, viewer, { ...filter, from }, { limit, after })
      yield items
      after = next
    }
  }
  async function newestTime() {
    for await (const [newest] of pages(1)) if (newest) return newest.sortAt
    return undefined
  }

  const from = seenAt === null ? await newestTime() : seenAt + 1
  if (from === undefined) return 0
  // This state has no `fetchMissing`: clients poll the count, so it must not wait for a fetch.
  const state = new State({ db, viewer, site, labelers })
  let count = 0
  for await (const notices of pages(MAX_UNREAD, from)) {
    count += await countShown(state, notices)
    if (count >= MAX_UNREAD) return MAX_UNREAD
  }
  return count
}

/** Loads a record only if that could hide its notification: the author has labels, or a reply may be hidden. */
async function countShown(state: State, notices: Notice[]): Promise<number> {
  const uris = notices.map(({ uri }) => uri)
  await hydrate(state, { profiles: uris.map(authorOf) })
  await hydrate(state, {
    plain: uris.filter((uri) => state.actor(authorOf(uri))?.labelled),
    posts: hideableReplies(notices),
  })
  return notices.filter((notice) => isNoticeShown(state, notice)).length
}
